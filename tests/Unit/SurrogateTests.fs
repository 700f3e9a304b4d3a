/// A solver alone on few calls: the surrogate, batches, and the interpolation's updates.
module Unit.SurrogateTests

open System
open Expecto
open Zbo
open Unit.Statements

/// A solver that copies x, in a box of 0 to 10 or without one.
let stated (isBounded: bool) (start: float list) (psi: float[] -> int -> float) =
    let size = start.Length
    BilevelProblem(
        objective (fun _ y seed -> psi y seed),
        objective (fun _ _ _ -> nan),
        start,
        start,
        Follower = FollowerKind.Solver,
        XSet =
            if isBounded then
                boxed (List.replicate size 0.0) (List.replicate size 10.0)
            else
                FeasibleSet.Everywhere
    )
        .WithSolver(FollowerSolver(fun x _ _ -> x.ToArray()))

let private within (calls: int) (seed: int) (problem: BilevelProblem) =
    Bilevel.Solve(problem, SolveOptions(MaxResponses = int64 calls, Seed = seed))

/// Stairs down to 0 around (7, 3, 6, 4), too wide for small steps to see.
let private stairs (x: float[]) =
    Array.map2 (fun at goal -> floor (abs (at - goal) / 1.5)) x (Array.truncate x.Length [| 7.0; 3.0; 6.0; 4.0 |])
    |> Array.sum

let private staircase = stated true [ 0.5; 8.5; 1.0; 9.5 ] (fun x _ -> stairs x)

/// Each price earns more until it passes what its customer will pay, and then nothing. The least is −25.
let private tolls (x: float[]) =
    -Array.sum(Array.map2 (fun price most -> if price <= most then price else 0.0) x [| 3.0; 8.0; 5.0; 2.0; 7.0 |])

let private tolled = stated true (List.replicate 5 1.0) (fun x _ -> tolls x)

let private searches =
    testList "searches" [
        test "it descends stairs, with bounds and without, and spends the calls that it is given" {
            for seed in 1..3 do
                for problem in [ staircase; stated false [ 4.0; 8.5; 2.0; 9.5 ] (fun x _ -> stairs x) ] do
                    let result = within 100 seed problem
                    Expect.equal (result.UpperValue, result.Strategy) (0.0, "surrogate") $"{result}"
                    Expect.equal (result.StopReason, result.Responses) (StopReason.EvaluationLimit, 100L) $"{result}"
        }
        test "a smooth ψ goes to the interpolation, and converges with calls to spare" {
            let result =
                stated true [ 1.0; 9.0; 2.0 ] (fun x _ -> x |> Array.sumBy (fun at -> cosh ((at - 4.0) / 3.0)))
                |> within 300 1
            Expect.equal (result.StopReason, result.Strategy) (StopReason.Converged, "interpolation") $"{result}"
            Expect.isLessThan result.Responses 120L "calls"
            nearAll 1e-2 [ 4.0; 4.0; 4.0 ] result.X
        }
        test "a smooth hollow beyond a plateau is found, and then polished" {
            let hollow (x: float[]) _ =
                min 4.0 (square (x[0] - 7.3) + square (x[1] - 2.1))
            for calls in [ 200; 5000 ] do
                nearAll 1e-3 [ 7.3; 2.1 ] (within calls 1 (stated true [ 5.0; 5.0 ] hollow)).X
        }
        test "a global search of few calls leaves the nearest valley, and does not doubt the solver" {
            let valleys (x: float[]) _ =
                min (square (x[0] - 1.0) + square (x[1] - 1.0)) (square (x[0] - 8.0) + square (x[1] - 7.0) - 2.0)
            let options = SolveOptions(MaxResponses = 150L, Method = AutoMethod(Search = SearchKind.Global))
            let result = Bilevel.Solve(stated true [ 1.5; 0.5 ] valleys, options)
            nearAll 1e-2 [ 8.0; 7.0 ] result.Optima[0].X
            Expect.isEmpty result.Warnings "warnings"
        }
        test "a solver's y is never probed, however long" {
            let problem =
                BilevelProblem(
                    objective (fun x y _ -> if y[19_999] = y[0] then simpleUpper x y else failtest "a probe of y"),
                    objective (fun _ _ _ -> nan),
                    [ 0.0 ],
                    Array.zeroCreate 20_000,
                    Follower = FollowerKind.Solver,
                    XSet = boxed [ -5.0 ] [ 5.0 ]
                )
                    .WithSolver(FollowerSolver(fun x _ _ -> Array.create 20_000 x[0]))
            let result = solveWith (AutoMethod(Search = SearchKind.Global)) 2500 problem
            near 1e-3 2.0 result.X[0]
            Expect.isEmpty result.Warnings "warnings"
            Expect.equal result.StopReason StopReason.Converged "short values at round points are not rounded ones"
        }
        test "it keeps the leader's constraints, and goes round failures" {
            let limited = ConstraintTests.atMostZero Level.Upper (fun x _ -> x[0] + x[1] - 6.5)
            let failing (x: float[]) _ =
                if x[1] > 6.0 && x[0] > 2.0 then nan else stairs x
            for seed in 1..3 do
                let result = within 100 seed (limited (stated true [ 0.5; 5.0 ] failing))
                Expect.equal (result.UpperValue, result.Constraints[0].Violation) (1.0, 0.0) $"{result}"
                Expect.isLessThanOrEqual (result.X[0] + result.X[1]) 6.5 "the constraint"
        }
        test "noise in the leader's cost alone is averaged, whichever limit makes the calls few" {
            let problem =
                stated true [ 0.5; 8.5 ] (fun x seed ->
                    stairs x + 0.4 * normal 0 seed * x[0] + 0.4 * normal 1 seed * x[1])
            for options in
                [
                    (fun seed -> SolveOptions(MaxResponses = 100L, Seed = seed))
                    fun seed -> SolveOptions(MaxEvaluations = 600L, Seed = seed)
                ] do
                let ends = [ for seed in 1..6 -> stairs (Seq.toArray (Bilevel.Solve(problem, options seed)).X) ]
                Expect.isLessThan (List.average ends) 1.0 $"%A{ends}"
        }
        test "under a random solver it spends every call, is not fooled by luck, and has a true interval" {
            let bowl (x: float[]) =
                square (x[0] - 7.0) + square (x[1] - 3.0)
            let problem =
                (stated true [ 1.0; 9.0 ] (fun y _ -> bowl y))
                    .WithSolver(
                        FollowerSolver(fun x _ seed -> [| x[0] + 0.5 * normal 0 seed; x[1] + 0.5 * normal 1 seed |])
                    )
            let results = [ for seed in 1..8 -> within 100 seed problem ]
            for result in results do
                Expect.equal result.Responses 100L "calls"
                near (2.0 * result.UpperValueMargin.Value) (bowl (Seq.toArray result.X) + 0.5) result.UpperValue
            Expect.isLessThan (results |> List.averageBy (_.X >> Seq.toArray >> bowl)) 0.2 "the mean gap"
            // ψ is 0.5 at least, and the luckiest of many values is close to 0.
            let latest = [| for result in results -> (Seq.last result.History).UpperValue |]
            Expect.isGreaterThan (Array.average latest - 2.0 * Core.Sample.standardError latest) 0.1 "the estimate"
        }
    ]

let private batches =
    testList "batches" [
        test "eight at a time reach the same gap in a quarter of the rounds" {
            let reached (size: int) (calls: int64) (seed: int) =
                use session =
                    new BilevelSession(
                        tolled,
                        SolveOptions(MaxResponses = calls, Seed = seed, Method = AutoMethod(BatchSize = size))
                    )
                let rounds = [
                    while not session.IsFinished do
                        let points = Array.ofSeq (session.Ask())
                        yield
                            ((points |> Array.filter (fun point -> point.Level = Level.Respond)).Length + size - 1)
                            / size
                        session.TellReplies [|
                            for point in points ->
                                tolled.ReplyAsync(point).Result :> Collections.Generic.IReadOnlyList<float>
                        |]
                ]
                Expect.isLessThanOrEqual (List.sum rounds) (if size = 1 then 100 else 25) "rounds"
                session.Result.UpperValue
            let losses = [| for seed in 1..6 -> reached 8 168L seed - reached 1 100L seed |]
            Expect.isLessThan (Array.average losses) (2.0 * Core.Sample.standardError losses) "the mean loss"
        }
        test "the points of a batch differ, and most go where the model is low" {
            let bowl (site: float[]) =
                square (site[0] - 0.7) + square (site[1] - 0.3)
            let tried (x: float[]) : Core.Trial = { Choice = x; Reply = [||]; OnEach = [||]; Readings = [| bowl x |] }
            let sites = Core.Sample.latinHypercube (cube 2 0.0 1.0) 30 (Core.Key.ofSeed 1)
            let centre, history = Array.minBy bowl sites, Core.History.ofTrials [ for x in sites -> tried x ]
            let variables = Core.Variable.reals centre (Some(cube 2 0.0 1.0))
            let chart = Core.Chart.create (variables, [| 1.0; 1.0 |]) (Core.Everywhere, [||]) centre
            let points, _ =
                Core.Explorer.next
                    (chart, false)
                    (centre, history)
                    (fun _ -> false)
                    (8, Core.Key.ofSeed 2)
                    Core.Explorer.start
            Expect.equal (Array.distinct points).Length 8 "distinct points"
            Expect.isLessThan (Core.Sample.medianOr nan (Array.map bowl points)) (square 0.1) "the median cost"
        }
        test "the answer does not depend on the workers, and idle ones are pointed out" {
            let run (workers: int) (size: int) =
                let said = ref ""
                let options =
                    SolveOptions(
                        MaxResponses = 60L,
                        Workers = workers,
                        Method = AutoMethod(BatchSize = size),
                        OnWarning = Action<string>(fun line -> said.Value <- line)
                    )
                let result = Bilevel.Solve(tolled, options)
                result, said.Value
            same (fst (run 1 4)) (fst (run 4 4))
            same (fst (run 1 1)) (fst (run 4 1))
            mentions "--batch-size" (snd (run 4 1))
            Expect.equal (snd (run 4 4), snd (run 1 1)) ("", "") "advice"
            mentions "BatchSize is 0" (thrown<ArgumentException>(fun () -> run 1 0)).Message
        }
        test "a run that is interrupted resumes to the same answer" {
            inFolder (fun folder ->
                let options = SolveOptions(MaxResponses = 80L, Checkpoint = IO.Path.Combine(folder, "run.zbo"))
                use stop = new Threading.CancellationTokenSource()
                let watched =
                    SolveOptions(
                        MaxResponses = 80L,
                        Checkpoint = options.Checkpoint,
                        Progress =
                            Watcher(fun at ->
                                if at.Responses > 40L then
                                    stop.Cancel())
                    )
                Expect.equal
                    (Bilevel.Solve(tolled, watched, stop.Token)).StopReason
                    StopReason.Cancelled
                    "the first run"
                same (within 80 0 tolled) (Bilevel.Solve(tolled, options)))
        }
    ]

let private vector (part: int) (size: int) =
    Core.Gaussian.direction size (Core.Key.ofSeed part)

let private algebra =
    testList "algebra" [
        test "the fit finds the variable that matters, and predicts within its deviation" {
            let sites = Core.Sample.latinHypercube (cube 3 0.0 1.0) 60 (Core.Key.ofSeed 1)
            let truth (site: float[]) = sin (6.0 * site[0])
            let matern = Core.Matern.fit false None sites[..39] (Array.map truth sites[..39])
            Expect.isLessThan (3.0 * matern.Scales[0]) (min matern.Scales[1] matern.Scales[2]) "the scales"
            let kriging, values = (Core.Matern.observed matern sites[..39]).Value, Array.map truth sites[..39]
            for site in sites[40..] do
                let at = Core.Vec.divide site matern.Scales
                let links = Core.Kriging.links kriging at
                let deviation = sqrt (Core.Kriging.amplitude kriging values * Core.Kriging.variance kriging at links)
                near (min 0.1 (4.0 * deviation)) (truth site) (Core.Vec.dot links (Core.Kriging.weights kriging values))
        }
        test "a value that is added to the interpolation gives the fit that solving afresh does" {
            let size, blank = 6, [| Core.Quadratic.constant 6 0.0 |]
            let samples =
                Array.init 16 (fun k ->
                    let step = Core.Vec.scale 0.1 (vector k size) in step, [| Array.sumBy exp step |])
            let solved (some: (float[] * float[])[]) =
                Core.Interpolation.solve 0.2 some [| 0.0 |] blank
            let fitted equations =
                (Core.Interpolation.fit equations (Core.Vec.zeros size) blank)[0]
            let added =
                samples[12..]
                |> Array.fold
                    (fun sofar one -> (Core.Interpolation.add (Core.Vec.zeros size) one sofar).Value)
                    (solved samples[..11])
            nearAll 1e-7 (fitted (solved samples)).Gradient (fitted added).Gradient
            nearAll 1e-6 (Array.concat (fitted (solved samples)).Hessian) (Array.concat (fitted added).Hessian)
        }
        test "a truncated step is Newton's where there is room, and else keeps to the radius and the box" {
            let size = 30
            let bends, gradient = Array.init size (fun i -> 1.0 + float i), vector 1 size
            let step radius box =
                Core.Subproblem.truncated (Core.Vec.multiply bends) gradient radius box
            nearAll 1e-5 (Core.Vec.scale -1.0 (Core.Vec.divide gradient bends)) (step 10.0 (Core.Box.unbounded size))
            near 1e-12 0.1 (Core.Vec.norm (step 0.1 (Core.Box.unbounded size)))
            let box = cube size -0.05 0.02
            nearAll 1e-5 (Core.Box.clamp box (Core.Vec.scale -1.0 (Core.Vec.divide gradient bends))) (step 10.0 box)
        }
        test "the interpolation solves 48 variables on updates and truncated steps" {
            let goal = vector 2 48 |> Array.map (fun at -> 5.0 + at)
            let psi (x: float[]) =
                x
                |> Array.mapi (fun i at -> square (at - goal[i] + 0.3 * (x[(i + 1) % 48] - goal[(i + 1) % 48])))
                |> Array.sum
            let result = within 400 1 (stated true (List.replicate 48 3.0) (fun x _ -> psi x))
            Expect.isLessThan result.UpperValue (1e-3 * psi (Array.create 48 3.0)) $"{result}"
        }
    ]

let tests = testList "surrogate" [ searches; batches; algebra ]
