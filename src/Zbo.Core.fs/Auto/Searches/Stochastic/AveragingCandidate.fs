/// Averages of small steps as the referee sees them, and what they do with a witness.
[<RequireQualifiedAccess>]
module internal Zbo.Core.AveragingCandidate

open Zbo.Core.StochasticConstants

/// The hypergradient's mean, once steps have measured it.
let private meanSlope (state: Averaging) : float[] option =
    match Averaging.window state with
    | [] -> None
    | epochs ->
        Some(List.reduce Epoch.merge epochs)
        |> Option.filter (fun epoch -> Vec.largest epoch.Slope.Square > 0.0)
        |> Option.map _.Slope.Average

/// Whether y is no longer on its way, and close differences tell the truth of the follower's cost.
let private hasSettled (state: Averaging) : bool =
    let scales = state.Steps.Scales
    // Where the noise fades with the follower's cost, the slightest lag behind x shows as a drift.
    let isClose (epoch: Epoch) =
        let room = Box.around epoch.Mean.Answer scales.Bounds.OfY
        let newton = Subproblem.inBox state.Steps.FollowerHessian epoch.Residual.Average room
        state.Pooled.IsSome && Scales.extent scales.YLengths newton.Step < Poll.Middle
    not (
        state.HasKinks
        || state.Epochs.Length < 2
        || (Epoch.isFollowerFar scales state.Epochs.Head && not (isClose state.Epochs.Head))
        || Averaging.isUndecided state
    )

/// The follower's pooled Hessian, if y's error can be bounded by it. The cost must have shown a slope or a curvature,
/// since on a plateau any y seems exact.
let private bounding (state: Averaging) : float[][] option =
    let isSeen (hessian: float[][]) =
        Vec.largest (Dense.diagonal hessian) > 0.0
        || state.Epochs |> List.exists (fun epoch -> Vec.largest epoch.Residual.Average > 0.0)
    state.Pooled
    |> Option.filter (fun _ -> hasSettled state)
    |> Option.map Calibration.mean
    |> Option.filter isSeen

let answer (problem: Problem) (state: Averaging) : Answer = {
    X = state.Best.Point.Leader
    Y = state.Best.Point.Answer
    UpperValue = Probes.meanOfFinite state.Best.Values.Uppers
    Stationarity =
        meanSlope state
        |> Option.map (fun slope -> Scales.stationarity problem state.Best.Point.Leader slope state.Steps.Scales)
}

let candidate (context: Context) (state: Averaging) : Candidate =
    let steps, best, hessian = state.Steps, state.Best.Point, bounding state
    let epochs, slope = List.truncate (max 2 state.Averaged) state.Epochs, meanSlope state
    // Averages scatter little along a direction in which they still creep, but their mean residual shows it.
    let newton (matrix: float[][]) (residual: Epoch -> float[]) =
        let mean = residual (List.reduce Epoch.merge epochs)
        mean, Dense.solver (steps.FollowerMultipliers |> Array.map ((=) 0.0)) matrix mean
    let size (matrix: float[][]) (part: Epoch -> float[]) (residual: Epoch -> float[]) =
        sqrt (
            List.sumBy (Curvature.along steps.FollowerHessian) (Epoch.departures part epochs)
            + abs (newton matrix residual ||> Vec.dot)
        )
    let parameters = [
        "StepGain", steps.Gain
        "Steps", float steps.Clock
        for gap in Averaging.gap context.Task state |> Option.bind Attempt.finite |> Option.toList do
            Description.RemainingGain, gap
        yield! Scales.parameters steps.Scales
    ]
    let described = {
        Description.create "small steps" parameters (answer context.Task state) with
            Hypergradient = slope
            HypergradientError = if slope.IsSome && epochs.Length > 1 then Some(Epoch.slopeErrors epochs) else None
            FollowerDistance =
                hessian
                |> Option.map (fun matrix ->
                    Vec.norm (
                        Array.concat (snd (newton matrix _.Residual.Average) :: Epoch.departures _.Mean.Answer epochs)
                    ))
    }
    {
        Candidate.bare
            (BasePoint.ofScales context.Layout steps.Scales (best.Leader, best.Answer))
            (Candidate.ofScales steps.Scales)
            described with
            Latest = state.Best.Values
            Fall = AveragingRound.fall context state
            Correction = Averaging.correction state.Steps best
            FollowerBias =
                hessian
                |> Option.map (fun matrix ->
                    size matrix _.Mean.Answer _.Residual.Average * size matrix _.Mean.Adjoint _.Mismatch.Average)
            IsAnswered = hessian.IsSome || (state.Pooled.IsNone && hasSettled state)
            First = Some((state.First.Leader, state.First.Answer), Averaging.correction state.Steps state.First)
    }

let moves (context: Context) (state: Averaging) : Moves =
    let scales, best, hessian = state.Steps.Scales, state.Best.Point, state.Steps.FollowerHessian
    let inY (pooled: PooledHessian) =
        let modes =
            FollowerModel.modes (Curvature.diagonal hessian) (AveragingRound.free state) (Calibration.mean pooled)
        let departures =
            if state.Averaged = 0 || state.Epochs.IsEmpty then
                []
            else
                Epoch.departures _.Mean.Answer (Averaging.window state)
        FollowerPoll.withinBox
            scales
            (Array.init best.Answer.Length id)
            (modes |> Array.truncate 1 |> Array.map snd)
            (Scattered * List.sumBy (Curvature.along hessian) departures)
    let respond (step: float[]) (model: ReducedModel) =
        let x = Scales.moveX context.Task best.Leader (Vec.multiply step scales.XLengths) scales
        model.Follow(Vec.subtract x best.Leader)
        |> Option.filter (fun _ -> x <> best.Leader)
        |> Option.map (fun y -> x, y)
    {
        InY = if state.HasKinks then None else Option.map inY state.Pooled
        Respond = fun _ step -> Done(Option.bind (respond step) state.Reduced)
        Abreast = System.Int32.MaxValue
        Corrected = Averaging.correction state.Steps best
        Steps = [||]
        Softest =
            fun idle -> [|
                for model in Option.toList state.Reduced do
                    for side in [ 1.0; -1.0 ] -> Vec.scale side (Vec.divide (model.Softest idle) scales.XLengths)
            |]
        Penalties = fun _ -> [||]
    }

let resume (context: Context) (witness: Witness) (state: Averaging) : Ask<Averaging> =
    let from (at: Iterate) = {
        state with
            Steps = { state.Steps with At = at }
            Best = { state.Best with Point = at }
            IsWaiting = true
            Epochs = []
            Averaged = 0
            Reduced = None
    }
    match witness with
    | BetterY(y, _) -> Done(from { state.Best.Point with Answer = y })
    | BetterPair(x, y) -> Done(from { state.Best.Point with Leader = x; Answer = y })
    | Noisier _
    | TooFewScenarios
    | Elsewhere _
    | Violated _ ->
        let point = state.Best.Point.Leader, state.Best.Point.Answer
        Survey.noise context Upper Quick point state.Steps.Scales
        |> Ask.bind (Survey.noise context Lower Quick point)
        |> Ask.map (fun scales -> { state with Steps = { state.Steps with Scales = scales }; Reduced = None })
