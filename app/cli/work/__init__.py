"""What the commands do, once their options are read. Open the file named like the command's own, such as `cases.py`."""
