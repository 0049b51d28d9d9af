"""A seeded fault campaign: the real runtime in a child process, judged by the plant that it controls.

Only `child` imports the controller. The plant, its server and its checks share no code with it.
"""
