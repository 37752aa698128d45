"""The steps of each public call.

A module that is named after a call checks its arguments and takes its steps in order. Modules with that name as a
prefix, such as ``fit_channels``, hold its parts. The others serve several calls.
"""
