"""`gpurpc backends --check`: holding a GPU against the CPU, by its bits and then by its speed.

steps.py lists the work, worker.py does it in a process of its own, and selfcheck.py supervises.
All networks are generated, so the check needs no file and no optional package.
"""
