"""Instruments as inputs: a serial port, a TCP connection, or a VISA resource.

| File | Job |
| --- | --- |
| `origins` | Their names |
| `links` | Opening, reading and writing each kind |
| `receiver` | The thread that takes lines as they come, polls, and connects again |
| `stream` | Where those lines wait for the run: in the record's file, or in bounded memory |
"""
