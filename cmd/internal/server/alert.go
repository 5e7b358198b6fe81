package server

func (p *plan) readAlert() error { return nil }
