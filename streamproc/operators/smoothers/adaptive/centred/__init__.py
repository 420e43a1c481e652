"""The automatic smoother with a delay: polynomial fits of many windows, blended by their errors.

`track.py` has the state and `tables.py` the constants. A reading passes `screen.py` first. Then
`survey.py` measures what each window leaves unexplained, `choice.py` weighs the windows by that,
and `rows.py` blends their fits. `fits.py` does the least squares for both.
"""
