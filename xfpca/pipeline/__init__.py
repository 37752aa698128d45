"""The steps of each public call.

A module that is named after a call checks its arguments and takes its steps in order. The folders hold the parts.
"""
