package cli

type auditCommands struct{ storageFlags }
