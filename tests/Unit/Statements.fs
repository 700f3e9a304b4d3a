/// Every way of stating one problem.
module Unit.Statements

open Zbo

type Way =
    | Plain
    | SlackLeader
    | SlackFollower
    | CostAndSolver
    | SolverAlone
    | Globally
    | OtherUnits
    | Maximised

let ways = [ Plain; SlackLeader; SlackFollower; CostAndSolver; SolverAlone; Globally; OtherUnits; Maximised ]

/// A problem in boxes, with the follower's exact answer.
type Known = {
    Leader: Core.Cost
    Follower: Core.Cost
    Response: float[] -> float[]
    Start: float[] * float[]
    XBox: Core.Box
    YBox: Core.Box
}

let cube size low high : Core.Box = { Min = Array.create size low; Max = Array.create size high }

/// The follower copies x, which starts in a box of 0 to 10.
let copying (upper: float[] -> float[] -> float) (start: float list) = {
    Leader = fun x y _ -> upper x y
    Follower = fun x y _ -> Array.sum (Array.map2 (fun a b -> square (b - a)) x y)
    Response = id
    Start = Array.ofList start, Array.zeroCreate start.Length
    XBox = cube start.Length 0.0 10.0
    YBox = cube start.Length -2.0 12.0
}

let private unitsOf way (first: int) size =
    Array.init size (fun i -> if way = OtherUnits then [| 1e3; 1e-2; 40.0; 3e-4 |][(first + i) % 4] else 1.0)

let private factorOf way =
    match way with
    | OtherUnits -> 1e-3
    | Maximised -> -1.0
    | _ -> 1.0

let restate way (known: Known) =
    let x0, y0 = known.Start
    let u, v, factor = unitsOf way 0 x0.Length, unitsOf way 1 y0.Length, factorOf way
    let plainly (cost: Core.Cost) (slack: float[] -> float[] -> float) =
        ConstrainedObjective(fun x y seed constraints ->
            let x, y = Core.Vec.divide (x.ToArray()) u, Core.Vec.divide (y.ToArray()) v
            constraints.Fill(slack x y)
            factor * cost x y seed)
    let beyond (box: Core.Box) (point: float[]) =
        Array.average (Core.Vec.divide (Core.Vec.subtract point box.Max) (Core.Vec.subtract box.Max box.Min))
        - 1.0
    let set (box: Core.Box) units =
        FeasibleSet.Box(Core.Vec.multiply box.Min units, Core.Vec.multiply box.Max units)
    let problem =
        BilevelProblem(
            Core.Vec.multiply x0 u,
            Core.Vec.multiply y0 v,
            XSet = set known.XBox u,
            YSet = set known.YBox v,
            UpperConstraints = Constraints((if way = SlackLeader then 1 else 0)),
            LowerConstraints = Constraints((if way = SlackFollower then 1 else 0)),
            MaximiseUpper = (way = Maximised),
            MaximiseLower = (way = Maximised),
            Follower = (if way = SolverAlone then FollowerKind.Solver else FollowerKind.Cost)
        )
            .WithConstrainedCosts(
                plainly known.Leader (fun x _ -> beyond known.XBox x),
                plainly known.Follower (fun _ y -> beyond known.YBox y)
            )
    if way = CostAndSolver || way = SolverAlone then
        problem.WithSolver(FollowerSolver(fun x _ _ -> known.Response(x.ToArray())))
    else
        problem

let methodOf way =
    AutoMethod(Search = (if way = Globally then SearchKind.Global else SearchKind.Local))

/// A result, with its x, its value and that value's margin as the plain problem has them.
type Answered = { Result: BilevelResult; X: float[]; Value: float; Margin: float option }

let solveAs way (seed: int) (budget: int) (known: Known) =
    let result =
        Bilevel.Solve(
            restate way known,
            SolveOptions(Method = methodOf way, Seed = seed, MaxEvaluations = int64 budget)
        )
    {
        Result = result
        X = Core.Vec.divide (Array.ofSeq result.X) (unitsOf way 0 result.X.Count)
        Value = result.UpperValue / factorOf way
        Margin = Option.ofNullable result.UpperValueMargin |> Option.map (fun margin -> margin / abs (factorOf way))
    }

/// The rows that answer a batch of the core's.
let rowsFor (layout: Core.Layout) (reply: Core.Point -> float[]) (batch: Core.Batch) =
    let read, width = batch.Reader(), Core.Layout.width batch layout
    Array.concat (
        Array.init batch.Count (fun i -> Array.truncate width (Array.append (reply (read i)) (Array.zeroCreate width)))
    )

let rec answerWith (rows: Core.Batch -> float[]) (ask: Core.Ask<'T>) =
    match ask with
    | Core.Done result -> result
    | Core.Evaluate(batch, resume) -> answerWith rows (resume (rows batch))

/// A method's scheme for a problem, and the rows that answer its batches.
let inCore (method: BilevelMethod) (problem: BilevelProblem) =
    let layout = Replies(problem).Layout
    let scheme = method.Create(CoreAdapter.ToCore problem, layout, Core.Key.ofSeed 1)
    let signed =
        if problem.MaximiseUpper then
            List.foldBack Core.Scheme.maximising [ Core.Upper; Core.Lower ] scheme
        else
            scheme
    signed, rowsFor layout (fun point -> problem.ReplyAsync(CoreAdapter.Copy point).Result)

/// The run after each batch.
let runsOf (budget: int64) (scheme: Core.Scheme<obj>, rows: Core.Batch -> float[]) =
    Core.Gate.launch budget scheme
    |> Seq.unfold (fun run ->
        Core.Gate.pending run
        |> Option.map (fun batch -> let told = Core.Gate.tell (rows batch) run in told, told))

/// A standard normal number that a seed replays.
let normal (index: int) (seed: int) =
    Array.head (Core.Gaussian.direction 1 (Core.Key.child index (Core.Key.ofSeed seed)))
