"""The bundled example cases."""
