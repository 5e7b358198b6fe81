package server

func (p *plan) readRemotes() error { return nil }
