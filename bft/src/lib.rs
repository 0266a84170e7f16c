//! A validator: the chain replicated under the Malachite consensus engine.
