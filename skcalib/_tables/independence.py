"""The former place of `independence_test`."""

from skcalib._tables.significance.independence import independence_test as independence_test
