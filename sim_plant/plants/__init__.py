"""The built-in plants, found by name: "quadruple-tank" is quadruple_tank.py.

To add one, add a module that sets `PLANT` to its class. Nothing else needs an edit. A plant with
side files is a package that sets `PLANT` in its __init__.py, as drum_boiler/ does.

- Differential equations: subclass `sim_plant.plant.Plant`, as a user would; see quadruple_tank.py.
  `sim_plant.ode.settle` finds the steady state of a stable plant for `initial_state`.
- An outside simulator: subclass `SteppingPlant`, as a user would. Import its package in `start`, and raise
  `PlantError` there if it is missing, so that `check` works without it.
- Anything else, such as dead time or blended linear models: subclass `ProcessPlant` and return a
  `Process` from `process`. `sim_plant.linear` has the parts. The process may raise `Trip`.

`sim_plant.plant.Description` explains what each kind can declare: a time unit, starting inputs,
real limits and scenarios.
"""
