/// A round of the sketched search: an epoch of steps, and the test of its mean on fresh scenarios.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SketchRound

open Zbo.Core.SketchedConstants

/// Takes some steps, and gives their mean too. None if all failed.
let private walk
    (context: Context)
    (allotment: Allotment)
    (count: int)
    (state: Sketching)
    : Ask<(SketchStep * Epoch) option> =
    let shares = allotment.Runs, (if state.Measured.IsSome then allotment.ForLeader else 0.0)
    let next (index: int) =
        SketchStep.take
            (Context.part index context)
            shares
            (Sketching.heat allotment (context.Left - float index * allotment.PerStep))
    Epoch.walk count next (fun steps -> { steps with Now = steps.Last }) {
        state.Steps with
            OfLeader.StepLength = Sketching.stepLength allotment state
    }

/// A bound on the product of the errors in y and w, from how far each has moved between two means an epoch apart.
/// Slow directions make up most of such a move, so its curvature tells how much of the way is still to come. An entry
/// that hardly moves shows in the drift of the gradients instead, which noise alone would put at 1.
let private bias (key: Key) (epoch: Epoch) (steps: SketchStep) (before: Iterate) (mean: Iterate) : Ask<float option> =
    let error (part: Iterate -> float[]) (pace: Pace) =
        let move = Vec.divide (Vec.subtract (part mean) (part before)) steps.Scales.YLengths
        let length = Vec.norm move
        let bounded (curvature: float, noiseBound: float) =
            let lag = Pace.relaxation (curvature - noiseBound) pace / epoch.Steps
            if curvature > noiseBound && lag < 1.0 then
                Some(length * sqrt (curvature + noiseBound) * (1.0 + lag))
            else
                None
        if length > 0.0 then
            Sketching.curvature key steps.Scales mean (Vec.scale (1.0 / length) move)
            |> Ask.map (Option.bind bounded)
        else
            Done None
    if Epoch.followerDrift steps.Scales epoch < 1.0 then
        Attempt.both (error _.Answer steps.OfAnswer) (error _.Adjoint steps.OfAdjoint)
        |> Attempt.map (fun (y, w) -> y * w)
    else
        Done None

/// The mean becomes the answer, unless it is clearly above the start. Then x begins again, with a shorter reach. The
/// answers on the way are no refuge, since a y that lags can make any x look good.
let private review (context: Context) (epoch: Epoch) (mean: Iterate) (state: Sketching) : Ask<Sketching> =
    let steps, isWaiting = state.Steps, state.Measured.IsNone
    let first = if isWaiting then mean else state.First
    let sample = Iterate.sample steps.Scales 1.0 (Key.seeds ReviewScenarios (Key.child 0 context.Key))
    ask {
        let! values = Ask.all (Array.map sample (if isWaiting then [| mean |] else [| mean; first |]))
        and! left =
            if isWaiting then
                Done None
            else
                bias (Key.child 1 context.Key) epoch steps state.Best.Point mean
        let own, atFirst = values[0], Array.last values
        // Where y lags, either kind of value may be too low.
        let higher (found: Values) =
            List.maxBy Probes.meanOfFinite [ found.Uppers; found.Lagrangians ]
        if Sample.isAbove 0.0 (Vec.subtract (higher own) (higher atFirst)) then
            return {
                state with
                    Steps = { steps with Now = first; Last = first }
                    Best = { Point = first; Values = atFirst }
                    Bias = None
                    Displacement = state.Displacement / Setback
                    Measured = Some(first, context.Spent)
            }
        elif Array.exists System.Double.IsFinite own.Lagrangians then
            return { state with Best = { Point = mean; Values = own }; Bias = left; First = first }
        else
            return state
    }

let private withDisplacement (context: Context) (state: Sketching) : Ask<Sketching> =
    let scales, best, total = state.Steps.Scales, state.Best.Point, context.Spent + context.Left
    let measured (displacement: float) = {
        state with
            Displacement = displacement
            Measured = Some(best, context.Spent)
    }
    let isAffordable = Displacement.cost scales < EpochShare * total
    match state.Measured with
    | None when state.Clock > 0 && isAffordable ->
        Displacement.held context FirstTries scales best state.Displacement
        |> Ask.map (min state.Displacement >> measured)
    | None when state.Clock > 0 -> Done(measured state.Displacement)
    | Some(earlier, at) when
        context.Spent - at > max (DisplacementShare * total) (Displacement.cost scales / (2.0 * EpochShare))
        && context.Spent < LastDisplacement * total
        ->
        Displacement.revised context scales earlier best state.Displacement |> Ask.map measured
    | _ -> Done state

/// Rough values are tested before every epoch, since their noise grows with them. Smooth ones are tested once more.
let private withNoise (context: Context) (state: Sketching) : Ask<Sketching> =
    let scales = state.Steps.Scales
    let isSmooth = Scales.areSmooth scales
    if state.Clock > 0 && not (isSmooth && state.Measured.IsSome) then
        Survey.overall context (Iterate.pair state.Steps.Now) scales
        |> Ask.map (fun tested -> { state with Steps = { state.Steps with Scales = tested } })
    else
        Done state

/// One iteration. None if failed evaluations cut it short.
let run (before: Context) (previous: Sketching) : Ask<Progress<Sketching> option> =
    attempt {
        let! state, spent =
            withNoise (Context.part 3 before) previous
            |> Ask.bind (withDisplacement (Context.part 0 before))
            |> surely
            |> Attempt.counted
        let allotment = Sketching.allot before state.Steps.Scales
        let context, isWaiting = Context.after spent before, state.Measured.IsNone
        let each = if isWaiting then allotment.ForFollower else allotment.PerStep
        let least = if isWaiting then each else ReviewCost
        let wanted = max (ShortestEpoch * least) (EpochShare * allotment.Total) / each
        let affordable = (context.Left - ReviewCost) / each
        // A last epoch that the budget would cut short joins this one.
        let count = max 1 (int (if affordable < wanted + wanted / 2.0 then affordable else wanted))
        let! steps, epoch = walk (Context.part 1 context) allotment count state
        if Scales.hasRunOff context.Task steps.Now.Leader then
            return Stopped(previous, Claim.stuck [ Runaway ])
        elif Scales.hasRunOff context.Task steps.Now.Answer then
            return Stopped(previous, Claim.stuck [ Unanswered Unbounded ])
        else
            // While y is on its way from the start, its latest value is better than its mean.
            let candidate = if isWaiting then steps.Now else Iterate.confined context.Task steps.Scales epoch.Mean
            return!
                review (Context.part 2 context) epoch candidate {
                    state with
                        Steps = steps
                        Clock = state.Clock + count
                }
                |> Ask.map (Going >> Some)
    }
