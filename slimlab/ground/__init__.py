"""Ground states and excited levels. `search.py` holds `ground_state`, and `dmrg.py` its sweep."""
