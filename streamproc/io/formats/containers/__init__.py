"""Files that hold several tables, called topics: bags, flight logs, HDF5, workbooks and the like.

`opening` opens one, and `base` chooses the topic. Formats that hold named arrays
describe them as `datasets`, which `tables` groups into topics. Bags are in `ros/`.
"""
