"""Logs of EV charging sessions: ACN-Data's JSON, or any table of arrival, departure, energy and power."""
