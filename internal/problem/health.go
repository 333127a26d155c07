package problem

// The engine raises these for the checks of Config.Health.
var (
	Unhealthy = define(Kind{
		Name: "unhealthy", Subject: "check",
		Message: "a health check fails",
		Remedy:  "mend what the check guards, or restart this process; if the service works, give the check more time",
	})
	BadCheck = define(Kind{
		Name: "bad_health_check", Subject: "check",
		Message: "a health check was set up wrongly",
		Remedy:  "correct the program's call of Health.Set, Health.Watchdog or Health.Probe",
	})
)
