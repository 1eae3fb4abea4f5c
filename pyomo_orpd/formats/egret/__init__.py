"""Egret's `ModelData`, which every other format is read into and written from."""
