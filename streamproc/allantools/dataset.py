"""`Dataset`, which holds data and its last result, and `Plot`, which draws that."""

from typing import Any

from streamproc import __version__, checks
from streamproc.allantools import deviations
from streamproc.errors import InputError
from streamproc.files import PathLike, replacing

_FUNCTIONS = [n for n in dir(deviations) if n.endswith("dev") or n in ("theo1", "mtie", "tierms")]
_RESULTS = "taus", "stat", "stat_err", "stat_n"


class Dataset:
    """`inp` has the arguments of a deviation function, and `out` its results."""

    def __init__(
        self, data: Any = None, rate: float = 1.0, data_type: str = "phase", taus: Any = None
    ) -> None:
        self.set_input(data, rate, data_type, taus)
        self.out: dict[str, Any] = dict.fromkeys([*_RESULTS, "stat_unc", "stat_id"])

    def set_input(
        self, data: Any, rate: float = 1.0, data_type: str = "phase", taus: Any = None
    ) -> None:
        self.inp: dict[str, Any] = {
            "data": data,
            "rate": rate,
            "data_type": data_type,
            "taus": taus,
        }

    def compute(self, function: str) -> dict[str, Any]:
        """The results of the function with this name, such as "oadev"."""
        found = getattr(deviations, checks.choice("function", function, _FUNCTIONS))(**self.inp)
        results = dict(zip(_RESULTS, found, strict=True))
        self.out = results | {"stat_id": function}
        return results

    def write_results(self, filename: PathLike, digits: int = 5, header_params: Any = {}) -> None:  # noqa: B006
        """Write a table of text. Its bounds lie half of `stat_err` to each side."""
        name, results = _last_result(self)
        facts = {"Input data type": self.inp["data_type"], "Input data rate": self.inp["rate"]}
        lines = [f"# Made by streamproc {__version__}"]
        lines += [f"# {key}: {value}" for key, value in (facts | dict(header_params)).items()]
        rows = [["AF", "Tau", "N", "alpha", f"min_{name}", name, f"max_{name}"]]
        for tau, dev, error, count in zip(*results, strict=True):
            bounded = tau, dev - error / 2, dev, dev + error / 2
            shown, *values = (f"{each:.{digits - 1}e}" for each in bounded)
            rows.append([str(round(tau * self.inp["rate"])), shown, f"{count:.0f}", "NaN", *values])
        lines += [" ".join(cell.rjust(digits + 6) for cell in row) for row in rows]
        with replacing(filename, durable=False) as file:
            file.write("\n".join([*lines, ""]).encode())


def _last_result(dataset: Dataset) -> tuple[str, list[Any]]:
    if dataset.out["stat_id"] is None:
        raise InputError("the dataset has no result yet; call its compute first")
    return dataset.out["stat_id"], [dataset.out[key] for key in _RESULTS]


class Plot:
    """A logarithmic pyplot figure, `fig`, with the axes `ax`."""

    def __init__(self, no_display: bool = False) -> None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise InputError("Plot needs Matplotlib: install the plot extra") from None
        if no_display:
            pyplot.switch_backend("Agg")
        self.plt = pyplot
        self.fig, self.ax = pyplot.subplots(subplot_kw={"xscale": "log", "yscale": "log"})

    def plot(
        self, atDataset: Dataset, errorbars: bool = False, grid: bool = False, **kwargs: Any
    ) -> None:
        """Draw a dataset's last result. Other keywords go to Matplotlib."""
        name, (taus, values, errors, _) = _last_result(atDataset)
        if errorbars:
            self.ax.errorbar(taus, values, errors, **kwargs)
        else:
            self.ax.plot(taus, values, **kwargs)
        self.ax.set(xlabel="Tau", ylabel=name)
        self.ax.grid(grid, which="both")

    def show(self) -> None:
        self.plt.show()

    def save(self, f: Any) -> None:
        self.fig.savefig(f)
