"""Our whole step against other libraries' solves of the same problem: python -m benchmarks.peers"""
