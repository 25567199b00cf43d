"""An audit of a schedule, with arithmetic of its own.

It reads the site file's keys, the series and the calendar, and calls nothing of the assets or the model. A broken law
of physics or rating is a fault, and such a plan is never published. A missed soft limit is a violation, which the plan
lists.
"""
