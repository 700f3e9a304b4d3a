namespace Zbo.Core

open System

/// The parameters that Algorithms 2 and 3 share.
[<NoEquality; NoComparison>]
type Loops = {
    /// α.
    OuterStep: Schedule<float>
    /// β.
    InnerStep: Schedule<float>
    /// t.
    InnerIterations: Schedule<int>
    /// s.
    BatchSize: Schedule<int>
    /// N, or None to run until the budget ends.
    Iterations: int option
    Output: Output
}

/// The state of a double loop. `Inner` is what the method carries from one outer iteration to the next.
type LoopState<'Inner> = {
    Iteration: int
    Leader: float[]
    Inner: 'Inner
    /// The last x at which the black box answered, to go back to when it fails.
    Fallback: float[]
    /// The share of the outer step in use: halved by a failure, and regained by successes.
    Damping: float
    Iterates: Iterates
    Diverged: bool
}

/// What one pass of the inner loops and the outer batch found at x.
type Pass<'Inner> = {
    /// What the next pass starts from.
    Carried: 'Inner
    /// The follower's answer to x.
    Follower: float[]
    /// The estimate of ψ at x.
    Value: float
    /// The estimate of ∇ψ, or whatever else x is to step against.
    Direction: float[]
}

/// The outer loop that Algorithms 2 and 3 share: projected steps along an estimated hypergradient.
[<RequireQualifiedAccess>]
module DoubleLoop =
    /// A starting point for a search; the steps must suit the problem.
    let defaults: Loops = {
        OuterStep = Schedule.constant 0.1
        InnerStep = Schedule.constant 0.01
        InnerIterations = Schedule.constant 64
        BatchSize = Schedule.constant 100
        Iterations = None
        Output = Output.TailAverage
    }

    let internal outerStep (loops: Loops) (k: int) : float =
        Schedule.positive "OuterStep" (loops.OuterStep k)

    let internal innerStep (loops: Loops) (k: int) : float =
        Schedule.positive "InnerStep" (loops.InnerStep k)

    let internal innerIterations (loops: Loops) (k: int) : int =
        Schedule.count "InnerIterations" (loops.InnerIterations k)

    let internal batchSize (loops: Loops) (k: int) : int =
        Schedule.count "BatchSize" (loops.BatchSize k)

    /// An inner loop. A step whose values fail undoes the step before it; four in a row give None.
    let inline internal descend
        (count: int)
        ([<InlineIfLambda>] step: int -> 'T -> struct (Point[] * (float[] -> 'T)))
        (start: 'T)
        : Ask<'T option> =
        let rec from (t: int) (previous: 'T) (current: 'T) (failures: int) : Ask<'T option> =
            if failures = 4 || failures = count then
                Done None
            elif t = count then
                Done(Some current)
            else
                let struct (points, advance) = step t current
                let resume (values: float[]) =
                    if Vec.isFinite values then
                        from (t + 1) current (advance values) 0
                    else
                        from (t + 1) previous previous (failures + 1)
                Evaluate(Batch.ofPoints points, resume)
        from 0 start start 0

    /// No sound run moves this far: differences at such a point are lost to rounding.
    let private isWild (start: float[]) (scale: float[] option) (point: float[]) : bool =
        not (Vec.largest point <= 1e8 * (1.0 + Vec.largest start + Vec.largest (defaultArg scale [||])))

    let private advance
        (problem: Problem)
        (loops: Loops)
        (key: Key)
        (state: LoopState<'Inner>)
        (pass: Pass<'Inner>)
        : LoopState<'Inner> =
        for name, found, wanted in
            [ "Direction", pass.Direction, state.Leader; "Follower", pass.Follower, problem.StartY ] do
            if found.Length <> wanted.Length then
                invalidArg name $"The pass's {name} has {found.Length} entries, but must have {wanted.Length}."
        let step = state.Damping * outerStep loops state.Iteration
        let next =
            if Vec.isFinite pass.Direction then
                Region.descend problem.XRegion step state.Leader pass.Direction
            else
                pass.Direction
        if isWild problem.StartX problem.XScale next || isWild problem.StartY problem.YScale pass.Follower then
            { state with Diverged = true }
        else
            let stationarity = Vec.norm (Vec.subtract state.Leader next) / step
            let answer = { X = next; Y = pass.Follower; UpperValue = pass.Value; Stationarity = Some stationarity }
            {
                state with
                    Leader = next
                    Inner = pass.Carried
                    Fallback = state.Leader
                    Damping = min 1.0 (1.25 * state.Damping)
                    Iterates = Iterates.add loops.Output key step state.Leader answer state.Iterates
            }

    /// The method that repeats `pass` and steps against its direction, with the averaging, the test of divergence and
    /// the closing measurement of the paper's methods. `pass` takes a key, the iteration, x and what the last pass
    /// carried, at first `inner`. It gives None if the black box failed. The name and the parameters go into the result.
    let create
        (name: string, parameters: (string * float) list)
        (loops: Loops)
        (inner: 'Inner)
        (pass: Key -> int -> float[] -> 'Inner -> Ask<Pass<'Inner> option>)
        (problem: Problem)
        (key: Key)
        : Method<LoopState<'Inner>> =
        Problem.check problem
        loops.Iterations |> Option.iter (Schedule.count "Iterations" >> ignore)
        let shared = [
            "OuterStep", outerStep loops 0
            "InnerStep", innerStep loops 0
            "InnerIterations", float (innerIterations loops 0)
            "BatchSize", float (batchSize loops 0)
        ]
        let current (state: LoopState<'Inner>) = Iterates.answer problem state.Iterates
        let init (opening: Opening) = {
            Iteration = 0
            Leader = problem.StartX
            Inner = inner
            Fallback = problem.StartX
            Damping = 1.0
            Iterates =
                Iterates.start {
                    X = problem.StartX
                    Y = problem.StartY
                    UpperValue = opening.UpperAtStart
                    Stationarity = None
                }
            Diverged = false
        }
        let step (_: int64) (state: LoopState<'Inner>) =
            let stepKey = key |> Key.child 0 |> Key.child state.Iteration
            ask {
                let! found = pass (Key.child 0 stepKey) state.Iteration state.Leader state.Inner
                let next =
                    match found with
                    | Some found when Double.IsFinite found.Value ->
                        advance problem loops (Key.child 1 stepKey) state found
                    | _ -> { state with Leader = state.Fallback; Damping = max 1e-9 (state.Damping / 2.0) }
                return { next with Iteration = state.Iteration + 1 }
            }
        let verdict (state: LoopState<'Inner>) =
            if state.Diverged then
                Some Stop.Diverged
            elif loops.Iterations |> Option.exists (fun most -> state.Iteration >= most) then
                Some Stop.IterationLimit
            else
                None
        let described (state: LoopState<'Inner>) = {
            Assessment.bare (current state) with
                Strategy = name
                Parameters = shared @ parameters
        }
        {
            Problem = problem
            Key = key
            Init = init
            Step = step
            Current = current
            Verdict = verdict
            Reserve = fun budget _ -> Valuation.reserve problem budget
            Assess = fun allowed state -> Valuation.assess problem (Key.child 1 key) allowed (described state)
        }
