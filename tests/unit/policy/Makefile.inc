# The tests of policy/.
