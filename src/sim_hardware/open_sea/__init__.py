"""A line as it is really shot: a flexible streamer under a swell, over bedded ground that changes along the track.

Start reading at `sea.py`. Nothing here shares a ray or a coefficient with the estimators that it tests.
"""
