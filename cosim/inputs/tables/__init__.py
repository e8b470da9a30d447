"""One reader for every table: text, workbooks and MATLAB files, however they were saved."""
