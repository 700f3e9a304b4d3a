/// The short ways to state a problem in C#, and to read its result.
module Unit.StatingTests

open System
open System.Collections.Generic
open System.Threading
open Expecto
open Zbo

let private named (xSet: FeasibleSet) =
    BilevelProblem(
        objective (fun x y _ -> simpleUpper x y + square (x[1] - 1.0)),
        objective (fun x y _ -> simpleLower x y),
        [ 0.0; 0.0 ],
        [ 0.0 ],
        XSet = xSet,
        XNames = [| "toll"; "fee" |],
        YNames = [| "fee" |]
    )

let private free = named FeasibleSet.Everywhere

let private both =
    VectorConstraintFunction(fun x y values ->
        values[0] <- y[0]
        values[1] <- x[1])

let tests =
    testList "stating" [
        test "one pair of bounds serves every variable, and each bound has its price" {
            let result = solve (named (FeasibleSet.Box(-1.0, 0.5)))
            same (solve (named (boxed [ -1.0; -1.0 ] [ 0.5; 0.5 ]))) result
            nearAll 1e-2 [ 6.0; 1.0 ] (result.ActiveBounds |> Seq.map _.Multiplier.Value)
            Expect.equal result.XRanges[1] (VariableRange(0.0, -1.0, 0.5)) "the start and the bounds"
            near 1e-6 0.0 result.LowerValue.Value
        }
        test "at-least and at-most constraints show the caller's own quantity" {
            let problem =
                free
                    .AtLeast(Level.Upper, ConstraintFunction(fun _ y -> 10.0 * y[0]), 25.0, "demand")
                    .AtMost(Level.Upper, ConstraintFunction(fun x _ -> x[1]), 7.0, "cap")
            let result = solve problem
            let demand, cap = result.Constraint "demand", result.Constraint "cap"
            nearAll 1e-3 [ 25.0; 25.0; 0.2; 1.0 ] [ demand.Value; demand.Limit; demand.Multiplier.Value; cap.Value ]
            Expect.equal (demand.IsActive, demand.IsAtLeast, cap.IsActive) (true, true, false) "their states"
            mentions "demand = 25, at least 25: active, multiplier 0.2" $"{result.Constraints}"
        }
        test "a vector of constraints comes from one call" {
            let x (problem: BilevelProblem) = (solve problem).X
            nearAll 1e-3 [ 1.5; 0.25 ] (x (free.EachAtMost(Level.Upper, both, [ 1.5; 0.25 ], [ "a"; "b" ])))
            nearAll 1e-3 [ 2.5; 1.0 ] (x (free.EachAtLeast(Level.Upper, both, [ 2.5; 0.25 ])))
            nearAll 1e-3 [ 2.5; 0.25 ] (x (free.EachEqualTo(Level.Upper, both, [ 2.5; 0.25 ])))
            mentions
                "2 limits, but 1 names"
                (refusal (fun () -> free.EachAtMost(Level.Upper, both, [ 1.0; 1.0 ], [ "a" ])))
            mentions "finite" (refusal (fun () -> free.EachAtMost(Level.Upper, both, [ 1.0; nan ])))
            mentions
                "values[2]"
                (thrown<SolveException>(fun () -> x (free.EachAtMost(Level.Upper, both, [ 1.0; 1.0; 1.0 ])))).Message
        }
        test "a limit is part of the fingerprint" {
            let print limit =
                free.AtMost(Level.Upper, ConstraintFunction(fun x _ -> x[0]), limit).Fingerprint()
            Expect.notEqual (print 1.0).["limits of constraints"] (print 2.0).["limits of constraints"] "the part"
        }
        test "variables are looked up by name" {
            let result = solve free
            nearAll 1e-3 [ 2.0; 1.0 ] [ result["toll"]; result.X[1] ]
            mentions "2 variables" (thrown<KeyNotFoundException>(fun () -> result["fee"])).Message
            mentions "toll, fee" (thrown<KeyNotFoundException>(fun () -> result["tol"])).Message
        }
        test "a solver takes a constrained cost" {
            let upper =
                ConstrainedObjective(fun x y _ limits ->
                    limits[0] <- y[0] - 1.5
                    simpleUpper (x.ToArray()) (y.ToArray()))
            let problem =
                BilevelProblem.FromSolver(
                    upper,
                    Constraints 1,
                    FollowerSolver(fun x _ _ -> x.ToArray()),
                    [ 0.0 ],
                    [ 0.0 ]
                )
            near 1e-3 1.5 (solve problem).X[0]
        }
        test "progress goes to a function and prints its numbers, with no limit on time" {
            let lines = ResizeArray()
            let result =
                Bilevel.Solve(
                    simple (),
                    SolveOptions(MaxTime = Timeout.InfiniteTimeSpan, OnProgress = fun now -> lines.Add $"{now}")
                )
            Expect.equal result.StopReason StopReason.Converged "the reason"
            Expect.equal lines[0] "iteration 0, 2 evaluations, upper value 10, x = [0], y = [0]" "the first line"
            near 1e-4 2.0 (float $"{result.X}")
            mentions "(a, b)" (string (Constraints(1, 1, Names = [| "a"; "b" |])))
        }
        test "a new run starts from an answer, by name and within today's bounds" {
            let earlier =
                BilevelResult(X = [| 3.6; 9.0; 5.0 |], Y = [| 4.0 |], XNames = [| "fee"; "toll"; "gone" |])
            let problem =
                BilevelProblem(
                    [ 0.0; 0.0; 0.5 ],
                    [ 0.0 ],
                    XSet = FeasibleSet.Box(0.0, 8.0),
                    XNames = [| "toll"; "fee"; "new" |],
                    XInteger = [| false; true; false |]
                )
            let next = problem.StartingFrom earlier
            Expect.sequenceEqual (Seq.append next.StartX next.StartY) [ 8.0; 4.0; 0.5; 4.0 ] "the start"
            mentions "3 entries in x" (refusal (fun () -> (simple ()).StartingFrom earlier))
        }
    ]
