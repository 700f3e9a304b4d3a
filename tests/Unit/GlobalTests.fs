/// The global search, on problems whose local optima follow by hand.
module Unit.GlobalTests

open System
open System.IO
open Expecto
open MathNet.Numerics.Distributions
open Zbo
open Unit.ConstraintTests

let private globally = AutoMethod(Search = SearchKind.Global)

let private options seed budget =
    SolveOptions(Method = globally, Seed = seed, MaxEvaluations = int64 budget)

let private search (problem: BilevelProblem) =
    Bilevel.Solve(problem, options 1 40_000)

let private eachSeed (problem: BilevelProblem) check =
    for seed in 1..4 do
        check (Bilevel.Solve(problem, options seed 40_000))

let private inCubes upper lower (x: float list, low, high) (y: float list, bottom, top) =
    let cube size low high =
        boxed (List.replicate size low) (List.replicate size high)
    bounded upper lower x y (cube x.Length low high) (cube y.Length bottom top)

let private rastrigin (v: float[]) =
    v |> Array.sumBy (fun t -> t * t + 10.0 * (1.0 - cos (2.0 * Math.PI * t)))

let private from (centre: float list) (v: float[]) = Array.map2 (-) v (Array.ofList centre)

/// The follower has wells near y = ±1, and the left is always the deeper. The leader would like the right.
let private wellsUpper (x: float[]) (y: float[]) =
    square (x[0] - 0.5) + square (y[0] - 1.0)

let private wellsLower (_: float[]) (y: float[]) = square (y[0] * y[0] - 1.0) + 0.4 * y[0]

let private leftWell = -1.046679

let private wells () =
    inCubes wellsUpper wellsLower ([ 2.0 ], -1.0, 3.0) ([ 1.2 ], -2.0, 2.5)

/// ψ = (x² − 1)² + 0.4x, with minima near ±1.
let private valleysUpper (x: float[]) (y: float[]) = square (x[0] * y[0] - 1.0) + 0.4 * y[0]

let private valleys () =
    inCubes valleysUpper simpleLower ([ 1.5 ], -2.0, 2.5) ([ 0.0 ], -3.0, 3.0)

let private answers =
    testList "answers" [
        test "a pair that a better follower's answer refutes is dropped" {
            eachSeed (wells ()) (fun result ->
                Expect.equal result.StopReason StopReason.Converged $"{result}"
                nearAll 1e-3 [ 0.5; leftWell ] [ result.X[0]; result.Y[0] ]
                Expect.all result.Optima (fun one -> one.Y[0] < 0.0) "a refuted pair is listed")
        }
        test "the leader's optima are listed, best first, with their arrivals" {
            let result = search (valleys ())
            nearAll 1e-3 [ leftWell; 0.945649 ] [ for one in result.Optima -> one.X[0] ]
            Expect.sequenceEqual result.Optima[0].X result.X "the answer"
            Expect.all result.Optima (fun one -> one.Arrivals > 1 && one.IsConverged) $"{result}"
            Expect.isLessThan result.Evaluations 20_000L "it stops once starts find nothing new"
            mentions "no proof" result.Advice
            mentions "optima found      2" $"{result}"
            mentions "Times reached" (Reports.Report.ToHtml result)
            Expect.isEmpty (solve (valleys ())).Optima "a local run lists none"
        }
        test "Mirrlees' optimum is where the follower is about to jump" {
            let lower (x: float[]) (y: float[]) =
                -x[0] * exp (-square(y[0] + 1.0)) - exp (-square(y[0] - 1.0))
            inCubes
                (fun x y -> square (x[0] - 2.0) + square (y[0] - 1.0))
                lower
                ([ 3.0 ], -1.0, 4.0)
                ([ 0.7 ], -2.0, 2.0)
            |> fun problem -> eachSeed problem (fun result -> nearAll 1e-3 [ 1.0; 0.9575 ] [ result.X[0]; result.Y[0] ])
        }
        test "the best point along a jump is found, and the cut that holds it stays hidden" {
            let upper (x: float[]) (y: float[]) =
                square (x[0] - 1.5) + square (x[1] - 1.0) + square (y[0] - 1.0)
            let lower (x: float[]) (y: float[]) =
                square (y[0] * y[0] - 1.0) + 0.3 * (x[0] + x[1] - 1.0) * y[0]
            eachSeed (inCubes upper lower ([ 1.8; 1.8 ], -1.0, 2.0) ([ 0.8 ], -2.0, 2.0)) (fun result ->
                nearAll 2e-3 [ 0.75; 0.25; 1.0 ] [ result.X[0]; result.X[1]; result.Y[0] ]
                Expect.isEmpty result.Constraints "constraints")
        }
        test "the follower's ripples are seen through, along no axis" {
            let turned (v: float[]) = [| 0.8 * v[0] + 0.6 * v[1]; 0.6 * v[0] - 0.8 * v[1] |]
            let lower (x: float[]) (y: float[]) =
                rastrigin (turned (from [ 2.3 + x[0] / 4.0; -3.1 ] y))
            let upper (x: float[]) (y: float[]) =
                square (x[0] - 0.4) - square (y[1] + 3.1)
            eachSeed (inCubes upper lower ([ -0.5 ], -1.0, 1.0) ([ -4.0; 4.0 ], -5.0, 6.0)) (fun result ->
                nearAll 1e-3 [ 0.4; 2.4; -3.1 ] (Seq.append result.X result.Y))
        }
        test "so are the leader's, far from the origin and the centre" {
            let centre = [ 103.3; 96.4; 104.1; 97.2 ]
            let upper (x: float[]) (y: float[]) =
                rastrigin (from centre x) + square (y[0] - x[0])
            eachSeed
                (inCubes upper simpleLower ([ 96.0; 104.0; 96.0; 104.0 ], 95.0, 105.0) ([ 100.0 ], 90.0, 110.0))
                (fun result -> nearAll 1e-3 centre result.X)
        }
        test "the answer is never worse than the start, once the follower's answer to that is corrected" {
            // The follower's left well is the deeper in a narrow band around the start alone, and the leader likes it.
            let tilt (x: float[]) =
                if abs (x[0] - 2.0) < 1e-3 then 0.4 else -0.4
            let problem =
                inCubes
                    (fun x y -> square (x[0] - 0.5) + 5.0 * y[0])
                    (fun x y -> square (y[0] * y[0] - 1.0) + tilt x * y[0])
                    ([ 2.0 ], -1.0, 3.0)
                    ([ 1.2 ], -2.0, 2.5)
            let result = search problem
            Expect.isLessThanOrEqual result.UpperValue (2.25 + 5.0 * leftWell + 1e-3) $"{result}"
            Expect.notEqual result.StopReason StopReason.Running "the stop reason"
            if result.StopReason = StopReason.Stalled then
                Expect.isNonEmpty result.WarningCodes "a stall says why"
        }
        test "a pair that no run has started from is the answer only if the budget ends, and then says so" {
            let codes = [
                for budget in 400..100..2500 do
                    let result = Bilevel.Solve(wells (), options 1 budget)
                    if result.Optima.Count > 0 then
                        yield! result.WarningCodes
                        if result.Optima[0].Arrivals = 0 && abs (result.X[0] - 0.5) > 1e-3 then
                            Expect.contains result.WarningCodes "not-descended" $"{result}"
            ]
            Expect.contains codes "not-descended" "some budget ends there"
        }
        test "a search that ends where the follower jumps says so" {
            // The leader wants the right well and a high x. The follower leaves that well for good at x = 1.
            let lower (x: float[]) (y: float[]) =
                square (y[0] * y[0] - 1.0) + (if x[0] < 1.0 then -0.4 else 0.4) * y[0]
            let result =
                search (inCubes (fun x y -> -x[0] - 5.0 * y[0]) lower ([ 0.0 ], -1.0, 3.0) ([ 1.0 ], -2.0, 2.5))
            nearAll 1e-2 [ 1.0; -leftWell ] [ result.X[0]; result.Y[0] ]
            Expect.equal result.StopReason StopReason.Stalled $"{result}"
            Expect.isNonEmpty result.WarningCodes "a stall says why"
        }
        test "a plateau is left" {
            let upper (x: float[]) (y: float[]) =
                min 1.0 (square (y[0] - 7.0) + square (x[1] - 2.0))
            let problem = inCubes upper simpleLower ([ 1.0; 9.0 ], 0.0, 10.0) ([ 0.0 ], -1.0, 11.0)
            near 0.0 1.0 (solve problem).UpperValue
            eachSeed problem (fun result -> nearAll 1e-3 [ 7.0; 2.0 ] result.X)
        }
        test "of the follower's tied optima the leader gets the one it likes" {
            let result =
                search (
                    inCubes
                        wellsUpper
                        (fun _ y -> square (y[0] * y[0] - 1.0))
                        ([ 2.0 ], -1.0, 3.0)
                        ([ -1.2 ], -2.0, 2.5)
                )
            nearAll 1e-3 [ 0.5; 1.0 ] [ result.X[0]; result.Y[0] ]
        }
    ]

let private withOthers =
    testList "with" [
        test "constraints that split both levels' sets" {
            let problem =
                inCubes
                    (fun x y -> square (x[0] + 0.2) + y[0])
                    (fun _ y -> square (y[0] - 0.1))
                    ([ 1.5 ], -2.0, 2.0)
                    ([ -1.5 ], -2.0, 2.0)
                |> atMostZero Level.Upper (fun x _ -> 1.0 - x[0] * x[0])
                |> atMostZero Level.Lower (fun _ y -> 1.0 - y[0] * y[0])
            eachSeed problem (fun result ->
                nearAll 1e-4 [ -1.0; 1.0 ] [ result.X[0]; result.Y[0] ]
                nearAll 1e-2 [ 0.8; 0.9 ] [ for one in result.Constraints -> one.Multiplier.Value ])
        }
        test "no feasible pair" {
            let result = search (wells () |> atMostZero Level.Upper (fun _ y -> -y[0]))
            Expect.equal result.StopReason StopReason.Infeasible $"{result}"
            near 1e-3 leftWell result.Y[0]
        }
        for kind in [ "seeded"; "fresh" ] do
            test $"{kind} noise" {
                let noisy (problem: BilevelProblem) =
                    let fresh = Random 5
                    problem
                    |> intercept (fun _ x y seed value ->
                        let random = if kind = "seeded" then Random seed else fresh
                        value + Normal.Sample(random, 0.0, 0.02) * (1.0 + 0.3 * (x[0] + y[0])))
                eachSeed (noisy (wells ())) (fun result -> nearAll 0.1 [ 0.5; leftWell ] [ result.X[0]; result.Y[0] ])
                eachSeed (noisy (valleys ())) (fun result -> near 0.05 leftWell result.X[0])
            }
        test "the caller's solver, alone and beside its cost" {
            let problem = {
                Core.Problem.from [| 1.5 |] [| 1.2 |] with
                    XRegion = Core.Within { Min = [| -2.0 |]; Max = [| 2.5 |] }
            }
            let alone =
                Core.Model.ofSolver (fun x y _ -> valleysUpper x y) (fun x _ _ -> x) problem
                |> Core.Model.searchingGlobally
                |> Core.Model.solve
            nearAll 1e-2 [ leftWell; 0.945649 ] [ for one in alone.Optima -> one.X[0] ]
            let both =
                Core.Model.create (Core.Costs.exact wellsUpper wellsLower) {
                    problem with
                        YBox = Some { Min = [| -2.0 |]; Max = [| 2.5 |] }
                }
                |> Core.Model.withSolver (fun _ warm _ -> [| if warm[0] > 0.1 then 0.945649 else leftWell |])
                |> Core.Model.searchingGlobally
                |> Core.Model.solve
            nearAll 1e-3 [ 0.5; leftWell ] (Array.append both.Outcome.X both.Outcome.Y)
        }
        test "a region in which the black box fails" {
            let result =
                search (valleys () |> intercept (fun _ x _ _ value -> if abs x[0] < 0.6 then nan else value))
            Expect.equal result.StopReason StopReason.Converged $"{result}"
            near 1e-3 leftWell result.X[0]
        }
        test "a maximised leader's optima keep their sign" {
            let problem = valleys ()
            let result =
                BilevelProblem(
                    objective (fun x y _ -> -valleysUpper x y),
                    problem.Lower,
                    problem.StartX,
                    problem.StartY,
                    XSet = problem.XSet,
                    YSet = problem.YSet,
                    MaximiseUpper = true
                )
                |> search
            nearAll 1e-3 [ for one in (search problem).Optima -> -one.UpperValue ] [
                for one in result.Optima -> one.UpperValue
            ]
        }
    ]

let private running =
    testList "running" [
        test "it begins with the local run, and its starts share batches" {
            let asked (method: AutoMethod) =
                use session = new BilevelSession(valleys (), SolveOptions(Method = method, Seed = 1))
                [
                    while not session.IsFinished do
                        let points = session.Ask()
                        yield [ for point in points -> point.X[0], point.Y[0] ]
                        session.Tell [|
                            for point in points ->
                                (if point.Level = Level.Upper then valleysUpper else simpleLower) point.X point.Y
                        |]
                ]
            let local, wide = asked (AutoMethod()), asked globally
            // They part where the local run searches y's box, after its test of the noise.
            let shared = local |> List.findIndex (fun batch -> batch.Length >= Core.GlobalConstants.FollowerOnLine)
            Expect.equal (List.take shared wide) (List.take shared local) "the first batches"
            let size (batches: (float * float) list list) =
                batches |> List.averageBy (List.length >> float)
            Expect.isGreaterThan (size wide) (size local) "the mean size of a batch"
            let places (batch: (float * float) list) =
                (batch |> List.distinctBy (fst >> round)).Length
            let mixed = wide |> List.filter (fun batch -> places batch > 2)
            Expect.isGreaterThan
                (List.sumBy List.length mixed)
                (List.sumBy List.length wide / 3)
                "the evaluations that share a batch with far ones"
        }
        test "with many variables, few of the follower's solves are under way at once" {
            let size, most = 60, ref 0
            let lower (x: float[]) (y: float[]) =
                Array.map2 (fun a b -> cosh (b - a)) x y |> Array.sum
            let upper (x: float[]) (y: float[]) =
                Array.sumBy square x + Array.sumBy square y
            let start = List.replicate size 0.5
            let problem = inCubes upper lower (start, -1.0, 1.0) (start, -2.0, 2.0)
            use session = new BilevelSession(problem, options 1 60_000)
            while not session.IsFinished do
                let points = Array.ofSeq (session.Ask())
                let far = points |> Array.distinctBy (fun point -> round (1e2 * point.X[0]), round (1e2 * point.X[1]))
                most.Value <- max most.Value far.Length
                session.Tell [|
                    for point in points -> (if point.Level = Level.Upper then upper else lower) point.X point.Y
                |]
            Expect.isGreaterThan most.Value 20 "the sample of x was never reached"
            Expect.isLessThan most.Value 100 "the x in one batch, of a sample of 610"
        }
        test "workers and a checkpoint change nothing" {
            let expected = search (wells ())
            same
                expected
                (Bilevel.Solve(
                    wells (),
                    SolveOptions(Method = globally, Seed = 1, MaxEvaluations = 40_000L, Workers = 3)
                ))
            inFolder (fun folder ->
                let stored =
                    SolveOptions(
                        Method = globally,
                        Seed = 1,
                        MaxEvaluations = 40_000L,
                        Checkpoint = Path.Combine(folder, "run.zbo")
                    )
                let problem, calls = counting (wells ())
                let failing =
                    problem |> intercept (fun _ _ _ _ value -> if calls.Value > 900L then failwith "cut" else value)
                thrown<SolveException>(fun () -> Bilevel.Solve(failing, stored)) |> ignore
                let resumed = Bilevel.Solve(wells (), stored)
                same expected resumed
                Expect.isGreaterThanOrEqual resumed.ResumedEvaluations 900L "evaluations were lost")
        }
        test "at any budget, an answer that has not withstood the search says so" {
            for budget in [ 5; 40; 120; 200; 300; 450; 700; 1000 ] do
                let result = Bilevel.Solve(wells (), options 1 budget)
                Expect.notEqual result.StopReason StopReason.Converged "the stop reason"
                if result.Optima.Count = 0 then
                    mentions "the follower may have a better y" (String.concat " " result.Warnings)
                else
                    near 1e-2 leftWell result.Y[0]
        }
        test "a variable without bounds is named" {
            let problem = wells ()
            let unbounded =
                BilevelProblem(
                    problem.Upper,
                    problem.Lower,
                    problem.StartX,
                    problem.StartY,
                    XSet = problem.XSet,
                    YSet = boxed [ 0.0 ] [ infinity ],
                    YNames = [| "effort" |]
                )
            mentions "effort lacks one" (thrown<ArgumentException>(fun () -> search unbounded)).Message
            mentions "x[0] lacks one" (thrown<ArgumentException>(fun () -> search (simple ()))).Message
        }
        test "the tool takes the flag and the key" {
            inFolder (fun folder ->
                Tool.prepare folder "none" ""
                let refused = Tool.run folder (Tool.solveArguments @ [ "--global" ])
                Tool.exits 2 refused
                mentions "x[0] lacks one" refused.Errors
                let file = Path.Combine(folder, "problem.toml")
                File.WriteAllText(file, File.ReadAllText(file).Replace("start =", "min = -4\nmax = 5\nstart ="))
                let byFlag = Tool.run folder (Tool.solveArguments @ [ "--global" ])
                Tool.isSolved byFlag
                Expect.equal ((Tool.field "optima" byFlag).GetArrayLength()) 1 "the optima"
                Tool.exits 2 (Tool.run folder (Tool.solveArguments @ [ "--global"; "--method"; "penalty" ]))
                File.AppendAllText(file, "[auto]\nsearch = \"global\"\n")
                Expect.equal (Tool.run folder Tool.solveArguments).Output byFlag.Output "the result")
        }
    ]

let tests = testList "global" [ answers; withOthers; running ]
