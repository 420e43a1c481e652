"""Tracks on the Earth with a known truth, and the logs that receivers would write of them."""

from datetime import UTC, datetime, timedelta
from functools import reduce

import numpy as np
from pyproj import Geod

WGS84 = Geod(ellps="WGS84")
START = datetime(2024, 12, 31, 23, 58, tzinfo=UTC)


def geodesic(latitude, longitude, heading, speed, times, noise=0.0, seed=0):
    """Latitudes, longitudes and true headings. `noise` is in metres on each axis."""
    ones, (east, north) = (
        np.ones(len(times)),
        noise * np.random.default_rng(seed).normal(size=(2, len(times))),
    )
    lon, lat, back = WGS84.fwd(longitude * ones, latitude * ones, heading * ones, speed * times)
    lon, lat, _ = WGS84.fwd(lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return lat, lon, (back + 180) % 360


def sentence(body):
    return f"${body}*{reduce(lambda a, b: a ^ b, body.encode()):02X}\r\n"


def nmea(lat, lon, kinds=("GPGGA", "GPGSV", "GNRMC"), lost=()):
    """The lines of each second."""

    def angle(degrees, sides, width):
        return (
            f"{int(abs(degrees)):0{width}}{abs(degrees) % 1 * 60:010.7f},{sides[int(degrees < 0)]}"
        )

    for k, (north, east) in enumerate(zip(lat, lon, strict=True)):
        moment, place = (
            START + timedelta(seconds=k),
            f"{angle(north, 'NS', 2)},{angle(east, 'EW', 3)}",
        )
        bodies = {
            "GGA": f"{moment:%H%M%S}.00,{place},{int(k not in lost)},08,0.9,{100 + k / 2},M,,M,,",
            "RMC": f"{moment:%H%M%S}.00,{'AV'[k in lost]},{place},010.0,084.4,{moment:%d%m%y},,",
            "GSV": "1,1,01,10,63,137,17",
        }
        yield "".join(sentence(f"{kind},{bodies[kind[2:]]}") for kind in kinds)


def gpx(*tracks, version="1.1", times=True):
    """Each track is a list of segments, and each of those has (second, latitude, longitude)."""

    def point(k, lat, lon):
        time = f"<time>{START + timedelta(seconds=int(k)):%FT%TZ}</time>" if times else ""
        return f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}"><ele>{100 + k / 2}</ele>{time}</trkpt>\n'

    body = "".join(
        "<trk><name>Ride</name>"
        + "".join(f"<trkseg>{''.join(point(*row) for row in rows)}</trkseg>" for rows in track)
        + "</trk>"
        for track in tracks
    )
    space = f"http://www.topografix.com/GPX/{version.replace('.', '/')}"
    waypoint = '<wpt lat="1" lon="2"><time>2001-01-01T00:00:00Z</time></wpt>'
    return f'<?xml version="1.0"?>\n<gpx version="{version}" xmlns="{space}">{waypoint}{body}</gpx>'
