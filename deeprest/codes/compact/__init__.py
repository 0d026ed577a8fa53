"""The compact form: blocks in the first layer's basis, quantised and entropy-coded.

`basis`, `contexts`, `means` and `entropy` drive the entropy decoder, using only integers. Every
constant in them is part of format version 1: changing one makes stored files unreadable.
"""
