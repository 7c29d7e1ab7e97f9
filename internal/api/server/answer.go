package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"

	"huddle/internal/api"
)

var statusOf = map[api.ProblemCode]int{
	api.CodeBadRequest:   http.StatusBadRequest,
	api.CodeUnauthorized: http.StatusUnauthorized,
	api.CodeForbidden:    http.StatusForbidden,
	api.CodeNotFound:     http.StatusNotFound,
	api.CodeNoRoute:      http.StatusNotFound,
	api.CodeWrongMethod:  http.StatusMethodNotAllowed,
	api.CodeConflict:     http.StatusConflict,
	api.CodeTooLarge:     http.StatusRequestEntityTooLarge,
	api.CodeStandby:      http.StatusServiceUnavailable,
	api.CodeTimeout:      http.StatusGatewayTimeout,
	api.CodeFailed:       http.StatusInternalServerError,
}

func problemf(code api.ProblemCode, format string, args ...any) *api.Problem {
	return &api.Problem{Code: code, Message: fmt.Sprintf(format, args...)}
}

func asProblem(err error) *api.Problem {
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem
	}
	problem := &api.Problem{Code: api.CodeFailed, Message: err.Error()}
	switch standby, isStandby := errors.AsType[*api.NotLeaderError](err); {
	case isStandby:
		problem.Code, problem.Leader, problem.LeaderAPI = api.CodeStandby, standby.Leader, standby.LeaderAPI
	case errors.Is(err, api.ErrNotFound):
		problem.Code = api.CodeNotFound
	case errors.Is(err, api.ErrConflict):
		problem.Code = api.CodeConflict
	case errors.Is(err, context.DeadlineExceeded):
		return problemf(api.CodeTimeout, "the brain did not answer in time; a change may still take effect")
	}
	return problem
}

func writeProblem(w http.ResponseWriter, problem *api.Problem) {
	if problem.Code == api.CodeUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="huddle"`)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(statusOf[problem.Code])
	_ = json.NewEncoder(w).Encode(problem) // It fails only if the caller has gone.
}

// answer turns a question to the backend into a handler that writes JSON.
func answer[T any](ask func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := ask(r)
		if err != nil {
			writeProblem(w, asProblem(err))
			return
		}
		emptyNilLists(reflect.ValueOf(&result).Elem())
		body, err := json.Marshal(result)
		if err != nil {
			writeProblem(w, asProblem(err))
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(append(body, '\n'))
	}
}

// emptyNilLists makes a list with nothing in it [] rather than null. It leaves the items of a list
// alone, since the backend may share them.
func emptyNilLists(value reflect.Value) {
	switch {
	case value.Kind() == reflect.Slice && value.IsNil() && value.CanSet():
		value.Set(reflect.MakeSlice(value.Type(), 0, 0))
	case value.Kind() == reflect.Struct:
		for i := range value.NumField() {
			emptyNilLists(value.Field(i))
		}
	}
}

// readBody decodes one JSON object, or nothing. An unknown field is refused: a misspelt plan_id would
// otherwise approve a plan that nobody has read.
func readBody[T any](r *http.Request) (T, error) {
	var body T
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&body)
	if err == nil {
		if _, err = decoder.Token(); err == nil {
			err = errors.New("more follows the object")
		}
	}
	if errors.Is(err, io.EOF) {
		return body, nil
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return body, problemf(api.CodeTooLarge, "a request's body may have %d bytes", maxBodyBytes)
	}
	return body, problemf(api.CodeBadRequest, "the request's body is not the JSON object expected: %v", err)
}
