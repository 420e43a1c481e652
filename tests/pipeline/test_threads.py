"""Work on other threads gives what one thread gives."""

import numpy as np
import pytest

import streamproc as sp
from streamproc.pipeline.threads import Threads


def test_a_lone_channel_has_the_same_table_and_anomalies_on_two_threads(rng):
    x = rng.standard_normal(300_000)
    x[123_456:] += 50
    x[299_000] += 40
    cuts = [70_000, 70_010, 200_000, 200_100]  # long blocks go to the other thread, short ones not
    one, two = (sp.stability(iter(np.split(x, cuts)), dt=1, threads=count) for count in (1, 2))
    assert one.equals(two) and sp.notices(one) == sp.notices(two)
    [found] = [notice.text for notice in sp.notices(two) if notice.code == "anomalies"]
    assert "123,456" in found and "299,000" in found


def test_an_error_in_the_work_beside_is_raised():
    threads = Threads(2)
    threads.beside(lambda samples: samples[len(samples)], [np.zeros(20_000)])
    with pytest.raises(IndexError):
        threads.settle()
    threads.close()
