"""Prices of capacity, mileage and energy, as operators publish them."""
