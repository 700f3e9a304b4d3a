/// Constraints at both levels, linear followers and kinks, on problems whose answers follow by hand.
module Unit.ConstraintTests

open System
open Expecto
open MathNet.Numerics.Distributions
open Zbo

let limit (value: float[] -> float[] -> float) =
    ConstraintFunction(fun x y -> value (x.ToArray()) (y.ToArray()))

let atMostZero level value (problem: BilevelProblem) = problem.SubjectTo(level, limit value)

let zero level value (problem: BilevelProblem) =
    problem.SubjectToEquality(level, limit value)

let private cube size low high =
    boxed (List.replicate size low) (List.replicate size high)

let private converged (result: BilevelResult) =
    Expect.equal result.StopReason StopReason.Converged $"{result}"
    result

/// The same from random starts in the boxes, most of them infeasible.
let private fromAnywhere
    (xs: int, ys: int)
    (low: float, high: float)
    (state: float list -> float list -> BilevelProblem)
    check
    =
    for seed in 1..10 do
        let random = Random seed
        let start size =
            List.init size (fun _ -> low + (high - low) * random.NextDouble())
        check (Bilevel.Solve(state (start xs) (start ys), SolveOptions(Seed = seed)))

/// The follower projects (x₀, x₁) onto y₀ + y₁ ≤ 2 with y₂ = y₀, and the leader needs x₀ ≤ 2. With the sum tight,
/// y₀ − y₁ = x₀ − x₁, so the answer is x = (2, 5/3) and y = (7/6, 5/6, 7/6), where ψ = 29/6.
let reply (level: Level) (x: float[]) (y: float[]) =
    if level = Level.Upper then
        [|
            square (x[0] - 3.0) + square (x[1] - 2.0) + square (y[0] - 3.0) + square (y[1] - 2.0) - 1.0
            x[0] - 2.0
        |]
    else
        [| square (y[0] - x[0]) + square (y[1] - x[1]); y[0] + y[1] - 2.0; y[2] - y[0] |]

let shell () =
    BilevelProblem(
        [ 0.5; 4.0 ],
        [ 3.0; 3.0; 0.0 ],
        UpperConstraints = Constraints(1, Names = [| "cap" |]),
        LowerConstraints = Constraints(1, 1)
    )

let withReplies (answer: Level -> float[] -> float[] -> int -> float[]) (problem: BilevelProblem) =
    let filling level =
        ConstrainedObjective(fun x y seed values ->
            let numbers = answer level (x.ToArray()) (y.ToArray()) seed
            ReadOnlySpan(numbers[1..]).CopyTo values
            numbers[0])
    problem.WithConstrainedCosts(filling Level.Upper, filling Level.Lower)

let projecting () =
    shell () |> withReplies (fun level x y _ -> reply level x y)

let tests =
    testList "constraints" [
        test "values, active constraints and shadow prices" {
            let result = converged (solve (projecting ()))
            nearAll 1e-5 [ 2.0; 5.0 / 3.0; 7.0 / 6.0; 5.0 / 6.0; 7.0 / 6.0 ] (Seq.append result.X result.Y)
            near result.UpperValueMargin.Value (29.0 / 6.0) result.UpperValue
            Expect.sequenceEqual
                (result.Constraints |> Seq.map _.Name)
                [ "cap"; "lower constraint 0"; "lower equality 0" ]
                "names"
            Expect.all result.Constraints (fun one -> one.IsActive && abs one.Value < 1e-8) "active"
            nearAll 1e-4 [ 8.0 / 3.0; 5.0 / 3.0; 0.0 ] [ for one in result.Constraints -> one.Multiplier.Value ]
            mentions "cap = " (string result)
            mentions "<td>cap</td><td>leader</td>" (Reports.Report.ToHtml result)
        }
        test "a linear follower, with the answer at the edge of its domain" {
            fromAnywhere
                (1, 1)
                (0.0, 6.0)
                (fun x y ->
                    bounded (fun x y -> -x[0] - 3.0 * y[0]) (fun _ y -> y[0]) x y (cube 1 0.0 6.0) (cube 1 0.0 10.0)
                    |> atMostZero Level.Lower (fun x y -> y[0] - x[0] - 3.0)
                    |> atMostZero Level.Lower (fun x y -> x[0] + 2.0 * y[0] - 12.0)
                    |> atMostZero Level.Lower (fun x y -> 4.0 * x[0] - y[0] - 12.0))
                (fun result ->
                    near 1e-7 -16.0 (converged result).UpperValue
                    Expect.isFalse result.Constraints[0].IsActive "a slack constraint"
                    Expect.isLessThan
                        (float result.Evaluations - 2.0 * result.Parameters["SeedsTried"])
                        (60.0 + 2.0 * float Core.GlobalConstants.FollowerOnLine)
                        "evaluations, beside the test for noise and the search of y's box")
        }
        test "a toll rises to the tie, which goes the leader's way, though equalities repeat" {
            fromAnywhere
                (1, 2)
                (0.0, 1.0)
                (fun x y ->
                    bounded
                        (fun x y -> -x[0] * y[0])
                        (fun x y -> (2.0 + x[0]) * y[0] + 5.0 * y[1])
                        x
                        y
                        (cube 1 0.0 10.0)
                        (cube 2 0.0 2.0)
                    |> zero Level.Lower (fun _ y -> y[0] + y[1] - 1.0)
                    |> zero Level.Lower (fun _ y -> 3.0 - 3.0 * y[0] - 3.0 * y[1]))
                (fun result -> nearAll 1e-6 [ 3.0; 1.0; 0.0 ] (Seq.append (converged result).X result.Y))
        }
        test "curved constraints at both levels" {
            // The follower takes the point of the unit disc furthest along x, and the leader wants it on the diagonal.
            fromAnywhere
                (2, 2)
                (0.2, 2.0)
                (fun x y ->
                    bounded
                        (fun _ y -> -y[0] - y[1])
                        (fun x y -> -(Core.Vec.dot x y))
                        x
                        y
                        (cube 2 0.1 3.0)
                        (cube 2 -2.0 2.0)
                    |> atMostZero Level.Lower (fun _ y -> Core.Vec.dot y y - 1.0)
                    |> zero Level.Upper (fun x _ -> x[0] * exp x[1] - Math.E))
                (fun result -> nearAll 1e-3 [ 1.0; 1.0; sqrt 0.5; sqrt 0.5 ] (Seq.append (converged result).X result.Y))
        }
        test "with boxes alone, a minimum on a kink and one at a tie are certified" {
            fromAnywhere
                (2, 2)
                (0.1, 3.0)
                (fun x y ->
                    bounded
                        (fun x y -> square (x[0] - x[1]) + 2.0 * y[0] - x[0] + cosh y[1])
                        (fun x y -> cosh (y[0] - x[0]) + square (y[1] - x[1] + 5.0))
                        x
                        y
                        (cube 2 -3.0 4.0)
                        (cube 2 0.0 8.0))
                (fun result -> nearAll 1e-3 [ 0.0; 0.0 ] (converged result).X)
            fromAnywhere
                (1, 1)
                (0.1, 1.0)
                (fun x y ->
                    bounded
                        (fun x y -> -x[0] * y[0])
                        (fun x y -> (x[0] - 3.0) * y[0])
                        x
                        y
                        (cube 1 0.0 10.0)
                        (cube 1 0.0 1.0))
                (fun result -> near 1e-6 -3.0 (converged result).UpperValue)
        }
        test "a follower on an inflection or a maximum of its face is moved off it" {
            for lower in [ (fun (y: float) -> y * y * y); fun y -> -(y * y * (y * y)) ] do
                let result =
                    bounded
                        (fun x _ -> square x[0])
                        (fun _ y -> lower y[0])
                        [ 0.5 ]
                        [ 0.0; 0.0 ]
                        (cube 1 -1.0 1.0)
                        (cube 2 -1.0 1.0)
                    |> zero Level.Lower (fun _ y -> y[0] - y[1])
                    |> solve
                near 1e-7 -1.0 (lower result.Y[1])
                // The search of y's box would find the same y, but only where y has bounds.
                let poll = result.Checks |> Seq.find (fun one -> one.Name = "follower-poll")
                Expect.notEqual poll.Finding CheckFinding.Skipped "the follower's poll"
        }
        test "a follower whose answer turns into a saddle is not led back onto it for ever" {
            fromAnywhere
                (1, 1)
                (-1.0, 1.0)
                (fun x y ->
                    bounded
                        (fun x y -> x[0] * y[0] - x[0] + 10.0 * square y[0])
                        (fun x y -> square (square y[0]) / 2.0 - x[0] * square y[0])
                        x
                        y
                        (cube 1 -1.0 1.0)
                        (cube 1 -1.0 1.0))
                (fun result ->
                    near 1e-3 (max 0.0 result.X[0]) (square result.Y[0])
                    Expect.notEqual result.StopReason StopReason.EvaluationLimit "the stop reason")
        }
        test "starts of all but zero, and a minimum far from the start" {
            for start, centre in [ [ 1e-12; 4.0 ], 3.0; [ 1e-9; 1e-9 ], 3.0; [ 1e-5; 1.0 ], 3.0; [ 0.5; 0.5 ], 1e5 ] do
                let upper (x: float[]) (y: float[]) =
                    square (y[0] - centre) + square (x[1] - centre)
                let problem =
                    problemOf upper (fun x y -> square (y[0] - x[0])) start [ 0.0 ]
                    |> atMostZero Level.Upper (fun x _ -> x[1] - centre / 2.0)
                for stated in
                    [
                        problem
                        BilevelProblem(problem.Upper, problem.Lower, start, [ 0.0 ], Follower = FollowerKind.Solver)
                            .WithSolver(fun x _ _ -> [ x[0] ])
                        |> atMostZero Level.Upper (fun x _ -> x[1] - centre / 2.0)
                    ] do
                    nearAll (3e-3 * centre) [ centre; centre / 2.0 ] (solve stated).X
        }
        test "a leader without a minimum diverges, and a wall of failures is named" {
            let limited = atMostZero Level.Lower (fun _ y -> -y[0])
            Expect.equal
                (solve (problemOf (fun _ y -> -y[0]) simpleLower [ 1.0 ] [ 0.0 ] |> limited)).StopReason
                StopReason.Diverged
                "the stop reason"
            let walled =
                solve (
                    problemOf (fun x y -> if x[0] > 1.5 then nan else simpleUpper x y) simpleLower [ 1.0 ] [ 0.0 ]
                    |> limited
                )
            near 1e-3 1.5 walled.X[0]
            Expect.equal walled.StopReason StopReason.Stalled "the stop reason"
            mentions "fail close to the answer" (Seq.exactlyOne walled.Warnings)
        }
        test "awkward constraints: steep, far, flat at the start, and constant" {
            let copying upper (x: float list) xSet =
                bounded upper (fun x y -> Array.sum (Array.map2 (fun a b -> square (b - a)) x y)) x x xSet xSet
            let steep =
                copying (fun x _ -> square (x[0] - 0.5)) [ 0.02 ] (cube 1 0.01 3.0)
                |> atMostZero Level.Upper (fun _ y -> y[0] ** -12.0 - 1.0)
            near 1e-4 1.0 (converged (solve steep)).X[0]
            let far =
                copying (fun x _ -> square (x[0] - 2.0) + square (x[1] - 2.0)) [ 1e5; 3e5 ] FeasibleSet.Everywhere
                |> atMostZero Level.Upper (fun _ y -> Core.Vec.dot y y - 2.0)
            nearAll 1e-2 [ 1.0; 1.0 ] (solve far).X
            let fence =
                copying (fun _ y -> y[0] + y[1]) [ 0.0; 0.0 ] (cube 2 0.0 infinity)
                |> atMostZero Level.Upper (fun x _ -> 1.0 - x[0] * x[1])
            nearAll 1e-3 [ 1.0; 1.0 ] (solve fence).X
            let constant = simple () |> atMostZero Level.Upper (fun _ y -> max 0.0 (y[0] - 20.0))
            Expect.equal (converged (solve constant)).Constraints[0].Multiplier.Value 0.0 "its price"
        }
        test "the follower's constraints hold where its solver cannot meet them" {
            let result =
                (bounded
                    (fun x _ -> square (x[0] - 5.0))
                    (fun _ y -> y[0])
                    [ 3.0 ]
                    [ 1.0 ]
                    FeasibleSet.Everywhere
                    (cube 1 0.0 2.0)
                 |> atMostZero Level.Lower (fun x y -> x[0] - y[0]))
                    .WithSolver(fun x _ _ -> [ Math.Clamp(x[0], 0.0, 2.0) ])
                |> solve
            near 2e-3 2.0 result.X[0]
        }
        test "along many curved constraints, the answer moves from the first steps on" {
            let size = 8
            let upper (x: float[]) (y: float[]) =
                Array.sumBy (fun v -> square (v - 2.0)) (Array.append x y)
            let curved (problem: BilevelProblem) (k: int) =
                let row =
                    Core.Gaussian.direction (2 * size) (Core.Key.ofSeed k) |> Core.Vec.scale (1.0 / sqrt (float size))
                problem
                |> atMostZero Level.Upper (fun x y ->
                    let v = Core.Vec.dot row (Array.append x y) in v + 0.05 * v * v - 0.5)
            let start, values = List.replicate size 0.0, ResizeArray()
            let problem =
                bounded
                    upper
                    (fun x y -> Array.sum (Array.map2 (fun a b -> square (b - a / 2.0)) x y))
                    start
                    start
                    (cube size -3.0 3.0)
                    (cube size -3.0 3.0)
            let result =
                converged (
                    Bilevel.Solve(
                        List.fold curved problem [ 1..20 ],
                        SolveOptions(Progress = Watcher(_.UpperValue >> values.Add))
                    )
                )
            Expect.isLessThan
                (values[4] - result.UpperValue)
                ((values[1] - result.UpperValue) / 2.0)
                $"%A{List.ofSeq values}"
        }
        test "a ball and a simplex hold beside constraints" {
            for set, answer in
                [ FeasibleSet.Ball([ 0.0; 0.0 ], 1.0), [ 0.8; 0.6 ]; FeasibleSet.Simplex 1.0, [ 0.4; 0.6 ] ] do
                let result =
                    bounded
                        (fun _ y -> square (y[0] - 2.0) + square (y[1] - 3.0))
                        (fun x y -> square (y[0] - x[0]) + square (y[1] - x[1]))
                        [ 0.5; 0.5 ]
                        [ 0.0; 0.0 ]
                        set
                        FeasibleSet.Everywhere
                    |> atMostZero Level.Upper (fun _ y -> y[1] - 0.6)
                    |> solve
                nearAll 1e-5 answer (converged result).X
                Expect.hasLength result.Constraints 1 "constraints"
        }
        test "no feasible point, at either level, names the worst constraint" {
            for level in [ Level.Upper; Level.Lower ] do
                let problem = simple () |> atMostZero level (fun x _ -> x[0] - 50.0)
                let result =
                    solve (problem.SubjectTo(level, limit (fun x y -> 1.0 + square x[0] + square y[0]), "impossible"))
                Expect.equal result.StopReason StopReason.Infeasible $"{result}"
                mentions "The worst constraint is impossible" result.Advice
                Expect.isLessThan result.Evaluations (1000L + 3000L) "evaluations, with those that search the whole box"
        }
        test "a run that is cut short anywhere is feasible, or says that it is not" {
            for budget in 2..5..150 do
                let result = solveWith (AutoMethod()) budget (projecting ())
                let values = [
                    for level in [ Level.Upper; Level.Lower ] ->
                        (reply level (Seq.toArray result.X) (Seq.toArray result.Y))[1]
                ]
                Expect.equal (List.max values > 1e-6) (result.StopReason = StopReason.Infeasible) $"{result}"
        }
        test "Respond and Hypergradient honour the follower's constraints" {
            nearAll 1e-6 [ 1.5; 0.5; 1.5 ] (converged (Bilevel.Respond(projecting (), [ 4.0; 3.0 ]))).Y
            nearAll 1e-5 [ 2.0; 2.0 ] (Bilevel.Hypergradient(projecting (), [ 4.0; 3.0 ])).Hypergradient
            let moving = simple () |> atMostZero Level.Lower (fun x y -> y[0] - x[0] / 2.0)
            nearAll 1e-5 [ 2.0 * 3.0 - 1.0 ] (Bilevel.Hypergradient(moving, [ 4.0 ])).Hypergradient
            let closed = simple () |> atMostZero Level.Lower (fun x y -> square y[0] + x[0])
            let refused = Bilevel.Respond(closed, [ 1.0 ])
            Expect.equal (refused.StopReason, refused.X[0]) (StopReason.Infeasible, 1.0) $"{refused}"
        }
        test "rounded replies, and scattered failures" {
            let rounded =
                shell ()
                |> withReplies (fun level x y _ ->
                    reply level x y |> Array.map (fun value -> float (value.ToString "G6")))
            nearAll 5e-3 [ 2.0; 5.0 / 3.0 ] (solve rounded).X
            let random = Random 1
            let failing =
                shell ()
                |> withReplies (fun level x y _ ->
                    reply level x y |> Array.map (fun value -> if random.Next 30 = 0 then nan else value))
            nearAll 1e-4 [ 2.0; 5.0 / 3.0 ] (solve failing).X
        }
        for isSeeded in [ true; false ] do
            test $"noisy costs and constraints hold in the mean, and say how well; seeded: {isSeeded}" {
                for run in 1..4 do
                    let fresh = Random run
                    let noisy level (x: float[]) (y: float[]) seed =
                        let draw =
                            Normal(0.0, (if isSeeded then 0.2 else 0.01), (if isSeeded then Random seed else fresh))
                        reply level x y
                        |> Array.mapi (fun k value ->
                            value + draw.Sample() * [| (if isSeeded then y[0] else 1.0); 1.0; 0.0 |][k])
                    let result =
                        Bilevel.Solve(shell () |> withReplies noisy, SolveOptions(Seed = run, MaxEvaluations = 40_000L))
                    nearAll 0.1 [ 2.0; 5.0 / 3.0 ] result.X
                    let cap = result.Constraints[0]
                    near 0.5 (8.0 / 3.0) cap.Multiplier.Value
                    near (4.0 * cap.StandardError.Value) (result.X[0] - 2.0) cap.Value
                    Expect.isFalse result.Constraints[2].StandardError.HasValue "an exact constraint has an error"
                    let x = Seq.toArray result.X
                    let y = [| 1.0 + (x[0] - x[1]) / 2.0; 1.0 - (x[0] - x[1]) / 2.0 |]
                    near (2.0 * result.UpperValueMargin.Value) ((reply Level.Upper x y)[0]) result.UpperValue
                    Expect.isLessThan result.UpperValueMargin.Value 0.2 "the margin"
            }
    ]
