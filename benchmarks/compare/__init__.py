"""This gateway beside LiteLLM, Portkey and ferrogw, on the same loads in the same run."""
