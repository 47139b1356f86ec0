"""One module for each solver. Each puts together the methods in the folders beside this one."""
