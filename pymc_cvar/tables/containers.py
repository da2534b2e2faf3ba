"""pandas, Polars, xarray and NumPy containers as one DataFrame with a header for each column."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.guards.limits import check_matrix_size

# What pandas and Polars call a column whose header is empty.
_NO_HEADER = re.compile(r"\s*|Unnamed: \d+(_level_\d+)?|_duplicated_\d+")
# What publishers and spreadsheets write where there is no value.
GAP_MARKERS = frozenset(
    {"", ".", "..", "...", ":", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "#n/a n/a"}
    | {"nd", "nan", "nat", "null", "none", "<na>"}
)


@dataclass(frozen=True, eq=False)
class Container:
    """The argument ``label`` as a frame, which may be the caller's own and must not be changed.

    A header is "" where there is none. ``numbers`` is a copy of the values as floats, with NaN in
    the columns ``others``, which are not of a numeric type. ``as_pandas`` is the user's code for
    the frame.
    """

    label: str
    frame: pd.DataFrame
    headers: list[str]
    is_named: bool
    is_pandas: bool
    as_pandas: str
    numbers: np.ndarray
    others: list[int]

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each header, in lower case."""
        return {header.lower(): j for j, header in enumerate(self.headers)}

    def code(self, columns: Sequence[int]) -> str:
        """These columns as the user's own code would name them."""
        labels = self.frame.columns[list(columns)].tolist()
        return repr(labels[0] if len(labels) == 1 else labels)


def read_container(data: Any, label: str) -> Container:
    frame, is_named = _to_frame(data, label), has_names(data)
    rows, columns = frame.shape
    if not rows or not columns:
        raise ValueError(f"{label} is empty: it has {rows} rows and {columns} columns.")
    headers = _column_names(frame.columns) if is_named else [""] * columns
    is_pandas = isinstance(data, pd.DataFrame | pd.Series)
    code = label
    if not is_pandas:
        code = f"{label}.to_pandas()" if hasattr(data, "to_pandas") else f"pd.DataFrame({label})"
    return Container(label, frame, headers, is_named, is_pandas, code, *_numbers(frame))


def is_number_type(dtype: Any) -> bool:
    return dtype.kind in "fiub"


def is_blank(cell: Any) -> bool:
    return cell.strip().lower() in GAP_MARKERS if isinstance(cell, str) else pd.isna(cell) is True


def _numbers(frame: pd.DataFrame) -> tuple[np.ndarray, list[int]]:
    # Asking for the types costs more than converting a small frame, and less than a large one.
    may_be_numeric = frame.size <= 20_000 or all(map(is_number_type, frame.dtypes.tolist()))
    if may_be_numeric and is_number_type((block := frame.to_numpy()).dtype):
        return np.array(block, dtype=float, order="F"), []
    is_numeric = np.array([is_number_type(dtype) for dtype in frame.dtypes.tolist()])
    numbers = np.full(frame.shape, np.nan, order="F")
    numbers[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(dtype=float, na_value=np.nan)
    return numbers, np.flatnonzero(~is_numeric).tolist()


def _to_frame(data: Any, label: str) -> pd.DataFrame:
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    shape = getattr(data, "shape", ())
    if len(shape) > 2:
        raise ValueError(
            f"{label} has shape {tuple(shape)}; it must have one row a date and one column a "
            "series. Select or stack the other dimensions."
        )
    if shape and library != "dask":
        columns = shape[1] if len(shape) == 2 else 1
        check_matrix_size(label, shape[0], columns, "Pass fewer rows or columns.")

    if isinstance(data, pd.DataFrame | pd.Series):
        return data if data.ndim == 2 else data.to_frame()
    if library == "polars":
        return _from_polars(data)
    if library == "xarray":
        return _from_xarray(data, label)
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, str | bytes | os.PathLike):
        raise ValueError(
            f"{label} must be a table, not the text or path {data!r:.80}. Read a file with "
            "pd.read_csv, and pass a column as data[name]."
        )
    try:
        return _from_python(data)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{label} must be a table with one row a date and one column a series: pandas, "
            f"Polars, xarray or NumPy. This {type(data).__name__} is not ({error})."
        ) from None


def has_names(data: Any) -> bool:
    """Whether the columns of ``data`` have names, as those of a bare array do not."""
    if isinstance(data, Mapping) or hasattr(type(data), "columns"):
        return True
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list | tuple):
        return bool(data) and (isinstance(data[0], Mapping) or _are_series(data))
    if getattr(data, "ndim", 1) == 2:
        return len(getattr(data, "indexes", ())) == 2 or any(
            coordinate.ndim == 1 and coordinate.dtype.kind in "OUT"
            for coordinate in getattr(data, "coords", {}).values()
        )
    return getattr(data, "name", None) not in (None, "")


def _column_names(columns: pd.Index) -> list[str]:
    """Labels as strings, with the rows of a header joined by spaces; "" for an empty header."""
    names = []
    for label in columns.tolist():
        parts = label if isinstance(label, tuple) else (label,)
        texts = [str(part) for part in parts if isinstance(part, str) or pd.isna(part) is not True]
        names.append(" ".join(text.strip() for text in texts if not _NO_HEADER.fullmatch(text)))
    return names


def _are_series(items: Any) -> bool:
    return all(isinstance(item, pd.Series) for item in items)


def _from_python(data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple) and data:
        if _are_series(data):
            return pd.concat(data, axis=1, sort=False)
        if np.iterable(data[0]) and len({len(row) for row in data}) > 1:
            raise ValueError("its rows differ in length")
    if data is None or isinstance(data, set | frozenset):
        raise TypeError("it has no rows")
    if isinstance(data, np.ndarray) and not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    return pd.DataFrame(data, copy=False)


def _from_polars(data: Any) -> pd.DataFrame:
    # Column by column through NumPy, because Polars' own to_pandas needs pyarrow.
    columns = {}
    for series in data.get_columns() if hasattr(data, "get_columns") else [data]:
        if series.dtype.is_numeric():
            column = series.cast(float).to_numpy()
        elif zone := getattr(series.dtype, "time_zone", None):
            column = pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(zone)
        elif series.dtype.is_temporal():
            column = series.to_numpy()
        else:
            column = pd.Series(series.to_list(), dtype=object)
        columns[series.name] = column
    return pd.DataFrame(columns)


def _from_xarray(data: Any, label: str) -> pd.DataFrame:
    is_dataset = hasattr(data, "data_vars")
    if not 1 <= len(data.dims) <= (1 if is_dataset else 2):
        raise ValueError(
            f"{label} has the dimensions {tuple(data.dims)}. Pass a DataArray over time and "
            "series, or a Dataset whose variables run over time alone."
        )
    dated = [
        name
        for name, coordinate in data.coords.items()
        if coordinate.ndim == 1
        and (coordinate.dtype.kind == "M" or str(name).lower() in ("time", "date"))
    ]
    if dated and not set(dated) & set(data.dims):
        data = data.swap_dims({data[dated[0]].dims[0]: dated[0]})
    data = data.reset_coords(drop=True)
    if is_dataset:
        return data.to_dataframe()
    time = [dim for dim in data.dims if dim in dated or str(dim).lower() in ("time", "date")]
    return pd.DataFrame(data.transpose(*time[:1], ...).to_pandas())
