namespace Zbo.Core

open System

/// The state of a double loop. `Inner` is what the method carries from one outer iteration to the next.
[<NoEquality; NoComparison>]
type LoopState<'Inner> = {
    /// The outer iterations so far.
    Iteration: int
    /// The latest x.
    Leader: float[]
    /// What the next pass starts from.
    Inner: 'Inner
    /// The last x at which the black box answered, to go back to when it fails.
    Fallback: float[]
    /// The share of the outer step in use: halved by a failure, and regained by successes.
    Damping: float
    /// What the answer is formed from.
    Iterates: Iterates
    /// Whether the iterates have run off.
    Diverged: bool
    /// The latest measurement, once the method has needed one.
    Tuning: Tuning option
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

/// A pass, given a key, the iteration, x and what the last pass carried. It gives None if the black box failed.
type Passing<'Inner> = Key -> int -> float[] -> 'Inner -> Ask<Pass<'Inner> option>

/// What one double loop differs in from another.
[<NoEquality; NoComparison>]
type internal Variant<'Inner> = {
    Title: string
    Given: Loops
    /// The parameters beside the loops' at an iteration, and those that the method only lists.
    Others: int -> Parameters
    Listed: Parameters
    Rules: Parameters -> Tuning -> int -> Parameters
    FirstInner: Problem -> 'Inner
    /// The pass, given the values of the parameters that were left out.
    PassWith: (string -> float) -> Problem -> Passing<'Inner>
}

/// Projected steps along an estimated hypergradient, with pilots between them if a parameter is left out.
[<RequireQualifiedAccess>]
module internal OuterLoop =
    /// No sound run moves this many times its start: differences at such a point are lost to rounding.
    [<Literal>]
    let private Wild = 1e8

    /// Chosen steps that still run off at this share of their length are not the cause.
    [<Literal>]
    let private LeastShare = 1e-3

    let private isWild (start: float[]) (scale: float[] option) (point: float[]) : bool =
        not (Vec.largest point <= Wild * (1.0 + Vec.largest start + Vec.largest (defaultArg scale [||])))

    let private given (variant: Variant<'Inner>) (k: int) : Parameters = variant.Given.At k @ variant.Others k

    let private isTuned (variant: Variant<'Inner>) : bool =
        given variant 0 |> List.exists (snd >> (=) 0.0)

    /// The chosen value of each parameter.
    let private chosen (variant: Variant<'Inner>) (state: LoopState<'Inner>) : string -> float =
        match state.Tuning with
        | Some tuning -> Parameter.find (variant.Rules (given variant state.Iteration) tuning state.Iteration)
        | None -> Parameter.unmeasured

    /// The state at a problem's start, where ψ is about this value.
    let private startAt (variant: Variant<'Inner>) (problem: Problem) (value: float) : LoopState<'Inner> = {
        Iteration = 0
        Leader = problem.StartX
        Inner = variant.FirstInner problem
        Fallback = problem.StartX
        Damping = 1.0
        Iterates = Iterates.start { X = problem.StartX; Y = problem.StartY; UpperValue = value; Stationarity = None }
        Diverged = false
        Tuning = None
    }

    /// A step of the given size against a pass's direction, which is cut to the longest.
    let private advance
        (problem: Problem, output: Output)
        (size: float, longest: float)
        (key: Key)
        (state: LoopState<'Inner>)
        (pass: Pass<'Inner>)
        : LoopState<'Inner> =
        for name, found, wanted in
            [ "Direction", pass.Direction, state.Leader; "Follower", pass.Follower, problem.StartY ] do
            if found.Length <> wanted.Length then
                invalidArg name $"The pass's {name} has {found.Length} entries, but must have {wanted.Length}."
        let units = Problem.xUnits problem
        let slope = Vec.multiply units pass.Direction
        let step = state.Damping * if size * Vec.norm slope > longest then longest / Vec.norm slope else size
        let next =
            if Vec.isFinite pass.Direction then
                Region.descend problem.XRegion step state.Leader (Vec.multiply units slope)
            else
                pass.Direction
        if isWild problem.StartX problem.XScale next || isWild problem.StartY problem.YScale pass.Follower then
            { state with Diverged = true }
        else
            let moved = Vec.divide (Vec.subtract state.Leader next) (Vec.multiply units units)
            let answer = {
                X = next
                Y = pass.Follower
                UpperValue = pass.Value
                Stationarity = Attempt.finite (Vec.norm moved / step)
            }
            {
                state with
                    Leader = next
                    Inner = pass.Carried
                    Fallback = state.Leader
                    Damping = min 1.0 (1.25 * state.Damping)
                    Iterates = Iterates.add output key step state.Leader answer state.Iterates
            }

    /// One iteration of the paper's listing.
    let private iterate
        (variant: Variant<'Inner>)
        (stated: Problem)
        (key: Key)
        (state: LoopState<'Inner>)
        : Ask<LoopState<'Inner>> =
        let k, values = state.Iteration, chosen variant state
        let problem = state.Tuning |> Option.fold (fun _ own -> own.Pilot.Problem) stated
        let size = Schedule.positive "OuterStep" ((LoopParameters.complete values variant.Given).OuterStep k)
        let longest =
            state.Tuning
            |> Option.filter (fun _ -> variant.Given.OuterStep 0 = 0.0)
            |> Option.fold (fun _ -> Tuning.longestStep) infinity
        variant.PassWith values problem (Key.child 0 key) k state.Leader state.Inner
        |> Ask.map (function
            | Some found when Double.IsFinite found.Value ->
                advance (problem, variant.Given.Output) (size, longest) (Key.child 1 key) state found
            | _ -> { state with Leader = state.Fallback; Damping = max 1e-9 (state.Damping / 2.0) })

    /// The run from a tuning's pilot on, with nothing kept of the iterates.
    let private fromPilot (variant: Variant<'Inner>) (tuning: Tuning) (state: LoopState<'Inner>) : LoopState<'Inner> = {
        startAt variant tuning.Pilot.Problem (Probes.meanOfFinite tuning.Pilot.Values) with
            Iteration = state.Iteration
            Tuning = Some tuning
    }

    /// The step that made the run diverge, if one was given that is too long.
    let private blame (variant: Variant<'Inner>) (state: LoopState<'Inner>) : string option =
        let own = given variant (max 0 (state.Iteration - 1))
        state.Tuning
        |> Option.bind (fun tuning -> Tuning.blame own (variant.Rules own { tuning with StepShare = 1.0 } 0))

    /// Takes a run that has gone astray back to its last pilot, with shorter steps, if its chosen steps may be the cause.
    let private recovered (variant: Variant<'Inner>) (state: LoopState<'Inner>) : LoopState<'Inner> =
        match state.Tuning with
        | Some tuning when isTuned variant && tuning.StepShare > LeastShare && (blame variant state).IsNone ->
            fromPilot variant { tuning with StepShare = tuning.StepShare / 2.0 } state
        | _ -> state

    /// Measures the problem at the latest x. A run that has diverged is measured at its start, to tell why.
    let private measured
        (variant: Variant<'Inner>)
        (problem: Problem, key: Key)
        (left: int64)
        (state: LoopState<'Inner>)
        : Ask<LoopState<'Inner>> =
        let y = (Iterates.answer problem state.Iterates).Y
        let here = if state.Diverged then problem else { problem with StartX = state.Leader; StartY = y }
        // An iterate that happens to lie close to 0 says nothing of a length.
        let hinted (earlier: Tuning) =
            let hint (scale: float[] option) (lengths: float[]) (start: float[]) (now: float[]) =
                Some(
                    defaultArg
                        scale
                        (Array.map2 (fun length moved -> max length (abs moved)) lengths (Vec.subtract now start))
                )
            {
                here with
                    XScale = hint problem.XScale (fst earlier.Pilot.Lengths) problem.StartX here.StartX
                    YScale = hint problem.YScale (snd earlier.Pilot.Lengths) problem.StartY here.StartY
            }
        Pilot.measure
            (state.Tuning |> Option.fold (fun _ -> hinted) here, Tuning.inUnits (given variant 0) here)
            left
            (Key.child -1 key, Key.child state.Iteration key)
        |> Ask.map (fun found ->
            match found, state.Tuning with
            | None, _ -> state
            | Some pilot, None when state.Diverged -> { state with Tuning = Some(Tuning.start left pilot) }
            | Some pilot, None -> fromPilot variant (Tuning.start left pilot) state
            | Some pilot, Some tuning ->
                match Tuning.update pilot tuning with
                | Some next -> { state with Tuning = Some next }
                | None -> recovered variant state)

    let private step
        (variant: Variant<'Inner>)
        (problem: Problem, key: Key)
        (left: int64)
        (state: LoopState<'Inner>)
        : Ask<LoopState<'Inner>> =
        let k, pilot = state.Iteration, measured variant (problem, Key.child 2 key) left
        // Curvatures change along the way, and most of it is covered early.
        let isDue = isTuned variant && (state.Tuning.IsNone || (k > 2 && Int32.IsPow2 k))
        ask {
            let! current = if isDue then pilot state else Done state
            let! next = iterate variant problem (key |> Key.child 0 |> Key.child k) current
            let counted = { next with Iteration = k + 1 }
            let! explained = if next.Diverged && next.Tuning.IsNone then pilot counted else Done counted
            return if next.Diverged then recovered variant explained else explained
        }

    /// What is known of the answer without another evaluation. That of a run that has diverged is its start.
    let private described (variant: Variant<'Inner>) (problem: Problem) (state: LoopState<'Inner>) : Assessment =
        let values, isMeasured = chosen variant state, state.Tuning.IsSome && isTuned variant
        let advice =
            defaultArg
                (blame variant state)
                "No step is too long at the start, so a cost may fall without limit, or stiffen on the way."
        let answer =
            if state.Diverged then
                { X = problem.StartX; Y = problem.StartY; UpperValue = nan; Stationarity = None }
            else
                Iterates.answer problem state.Iterates
        {
            Assessment.bare answer with
                Strategy = variant.Title
                Parameters = [
                    for name, value in given variant 0 do
                        if value > 0.0 || isMeasured then
                            name, Parameter.number values name value
                    yield! variant.Listed
                    if isMeasured then
                        yield! Tuning.listed state.Tuning.Value
                ]
                Checks = [
                    if state.Diverged then
                        { Check = "steps"; Finding = CheckFinding.Refuted advice }
                ]
        }

    let create (variant: Variant<'Inner>) (problem: Problem) (key: Key) : Method<LoopState<'Inner>> =
        Problem.check problem
        Parameter.check (given variant 0)
        let loops = LoopParameters.complete Parameter.unmeasured variant.Given
        (LoopParameters.inner loops 0, LoopParameters.batchSize loops 0) |> ignore
        loops.Iterations |> Option.iter (Schedule.count "Iterations" >> ignore)
        let verdict (state: LoopState<'Inner>) =
            if state.Diverged then
                Some Stop.Diverged
            elif loops.Iterations |> Option.exists (fun most -> state.Iteration >= most) then
                Some Stop.IterationLimit
            else
                None
        {
            Problem = problem
            Key = key
            Init = _.UpperAtStart >> startAt variant problem
            Step = step variant (problem, key)
            Current =
                fun state ->
                    if state.Diverged then
                        (described variant problem state).Answer
                    else
                        Iterates.answer problem state.Iterates
            Verdict = verdict
            Reserve = fun budget _ -> Valuation.reserve problem budget
            Assess =
                fun allowed state ->
                    described variant problem state
                    |> Valuation.assess (problem, blame variant state) (Key.child 1 key) allowed
        }
