package server

func (p *plan) readLDAP() error { return nil }
