"""This package simulates sensors and their links for onebit-receiver.

A `scenario` joins a signal from `sources` to a `fleet` of sensors and a faulty `channel`. Its
frames or packets go to a real receiver, and `comparison` judges what comes back. Its only public
interface is the command `onebit-sim`.
"""
