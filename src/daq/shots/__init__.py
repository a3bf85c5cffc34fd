"""From a line of traces to pings: what each trace is, and where it was. Start reading at `source`.

Every decision rests on the first shots or on a shot's neighbours, never on the end of the line. A line that is
followed while it is recorded therefore gives the same pings as its replay.
"""
