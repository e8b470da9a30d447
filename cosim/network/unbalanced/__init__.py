"""The AC network of a three-phase feeder, from the circuit that the OpenDSS engine builds."""
