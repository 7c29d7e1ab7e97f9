package api

// Prefix starts the path of every route of this version of the API.
const Prefix = "/api/v1/"

// The number of moves that the history route returns.
const (
	DefaultHistory = 50
	MaxHistory     = 10000
)

// ApproveRequest is the body of an approval.
type ApproveRequest struct {
	// PlanID, unless empty, makes sure that the plan approved is the plan that was read.
	PlanID string `json:"plan_id"`
}

// HostRequest is the body of a drain or an undrain.
type HostRequest struct {
	Host string `json:"host"`
}

// Pausing is the answer to a pause or a resume.
type Pausing struct {
	Paused bool `json:"paused"`
}

// Undrained is the answer to an undrain.
type Undrained struct {
	Host     string `json:"host"`
	Draining bool   `json:"draining"`
}

// Health is the answer of a brain that is alive, leader or not.
type Health struct {
	Healthy bool `json:"healthy"`
	Leading bool `json:"leading"`
}

// ProblemCode is the kind of a Problem, for programs.
type ProblemCode string

// The kinds of problem.
const (
	CodeBadRequest   ProblemCode = "bad-request"
	CodeUnauthorized ProblemCode = "unauthorized"
	CodeForbidden    ProblemCode = "forbidden"
	CodeNotFound     ProblemCode = "not-found"
	CodeNoRoute      ProblemCode = "no-route"
	CodeWrongMethod  ProblemCode = "wrong-method"
	CodeConflict     ProblemCode = "conflict"
	CodeTooLarge     ProblemCode = "too-large"
	CodeStandby      ProblemCode = "standby"
	CodeTimeout      ProblemCode = "timeout"
	CodeFailed       ProblemCode = "failed"
)

// Problem is the body of every answer that is not a success.
type Problem struct {
	Code    ProblemCode `json:"code"`
	Message string      `json:"error"`
	// Leader and LeaderAPI come from a standby that knows them.
	Leader    string `json:"leader,omitempty"`
	LeaderAPI string `json:"leader_api,omitempty"`
}

func (p *Problem) Error() string { return p.Message }
