"""One form for every timed file: each row's interval, and its zone if it has one."""
