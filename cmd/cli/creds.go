package cli

type credsCommands struct{}
