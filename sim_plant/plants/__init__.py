"""The built-in plants, one to a module, found by name: "drum-boiler" would be drum_boiler.py.

To add one, add a module that sets `PLANT` to its class. Nothing else needs an edit. Modules whose
names start with an underscore are not plants.

- Differential equations: subclass `sim_plant.plant.Plant`, as a user would; see quadruple_tank.py.
  `sim_plant.ode.settle` finds the steady state of a stable plant for `initial_state`.
- Anything else, such as dead time or blended linear models: subclass `ProcessPlant` and return a
  `Process` from `process`. `sim_plant.linear` has the parts. The process may raise `Trip`.

`sim_plant.plant.Description` explains what both kinds can declare: a time unit, starting inputs,
real limits and scenarios.
"""
