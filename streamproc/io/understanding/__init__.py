"""Every guess about an input. Each is a function that returns a `Decision`.

| File | Decides |
| --- | --- |
| `layout` | The format, and how text is spelled |
| `file_order` | In which order several files are read |
| `time_columns`, `stamp_format`, `time_unit` | Where the stamps are, and how they are read |
| `period`, `evenness` | The sample period, and whether the stamps keep to it |
| `roles`, `labels` | Which columns are channels, and which tell series apart |
| `kind` | What the values are of |

`preview` takes the first rows, and `interpreter` makes an `Interpretation` of them.
"""
