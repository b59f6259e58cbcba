"""Tests of independence, of stated shares and of ranks, on one file or on imputed ones."""
