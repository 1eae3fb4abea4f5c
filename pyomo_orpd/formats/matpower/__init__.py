"""MATPOWER cases, to and from Egret's `ModelData`."""
