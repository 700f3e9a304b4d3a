namespace Zbo.Core

/// The leader's latest step, kept to be judged by the next gradient.
type internal Stride = {
    FromX: float[]
    FromY: float[]
    FromGradient: float[]
    /// The share of that gradient that was signal.
    Signal: float
    FromNoise: float
    WasLimited: bool
}

/// The state of the search under noise.
type internal NoisyState = {
    Units: Frame
    Widths: Reach
    Position: float[]
    Answer: float[]
    Multiplier: float[]
    /// H times the multiplier, as measured in the latest round.
    Bent: float[] option
    Halves: Half list
    IsQuadratic: bool
    /// The halves agree, so that no more is spent on them until they mispredict.
    IsModelSettled: bool
    /// The evaluations planned for a round's gradients, and each part's variance for one scenario.
    Effort: float
    Variances: Parts option
    /// The expected squared errors of x and y, each in its Hessian's norm.
    LeaderDoubt: float
    FollowerDoubt: float
    TrustRadius: float
    LastStride: Stride option
    /// A cautious sum of how far ψ has fallen.
    Descent: float
    /// The rounds in a row that met the tolerance.
    QuietRounds: int
    Value: float
    /// The hypergradient at the position, and the standard error of each entry.
    Estimate: (float[] * float[]) option
    Distance: float option
    Total: float
    OnModels: float
    Status: Standing
    Concerns: Warning list
}

/// What the measurements of one round found.
type internal Findings = {
    Settled: Settled
    Reduced: Reduced
    UpperPart: Sampled
    CouplingPart: Sampled
    Observed: Observation
}

/// Measuring under noise: the follower's answer, the local model and the hypergradient.
[<RequireQualifiedAccess>]
module internal NoisyState =
    let start (frame: Frame) (reach: Reach) (x: float[], y: float[]) (value: float, descent: float) : NoisyState = {
        Units = frame
        Widths = reach
        Position = x
        Answer = y
        Multiplier = Vec.zeros y.Length
        Bent = None
        Halves = []
        IsQuadratic = false
        IsModelSettled = false
        Effort = 0.0
        Variances = None
        LeaderDoubt = infinity
        FollowerDoubt = infinity
        TrustRadius = reach |> Map.fold (fun least _ width -> min least width) 8.0 |> fun width -> if reach.Count = 4 then max width (Tuning.get "ntrust" 0.5) else Tuning.get "ntrust" 0.5
        LastStride = None
        Descent = descent
        QuietRounds = 0
        Value = value
        Estimate = None
        Distance = None
        Total = 0.0
        OnModels = 0.0
        Status = Searching
        Concerns = []
    }

    /// The evaluations for one scenario of a local model.
    let modelCost (state: NoisyState) : float = LocalModel.cost (state.Position.Length, state.Answer.Length) state.IsQuadratic

    /// Measures one more half of the local model.
    let survey (count: int) (key: Key) (state: NoisyState) : Ask<NoisyState> =
        ask {
            let! found, spent = ModelPair.measure state.Units state.Widths (state.Position, state.Answer, state.Multiplier) count key |> Ask.counted
            let paid = { state with OnModels = state.OnModels + float spent }
            return found |> Option.fold (fun paid (half, isQuadratic) -> { paid with Halves = ModelPair.feed state.Units half paid.Halves; IsQuadratic = isQuadratic }) paid
        }

    /// The follower's Hessian: from the model, or measured alone before there is one.
    let innerHessian (count: int) (key: Key) (state: NoisyState) : Ask<float[][] option> =
        let frame = state.Units
        let half (index: int) =
            let draws = Drawn(Key.child index key, (if Sampling.isRepeatable frame Lower then 1 else count))
            let axes = LocalModel.axes frame (Reach.sounding frame state.Widths Lower Frame.SecondPower draws) (Frame.yIndices frame)
            LocalModel.hessian frame (Stencil.anchor Lower draws state.Position state.Answer) axes (fun _ _ -> true)
        let pooled (a: float[][]) (b: float[][]) = LocalModel.positiveInner frame (Some(Dense.mix 0.5 a -0.5 b)) (Dense.mix 0.5 a 0.5 b)
        if state.Halves.IsEmpty then
            Ask.both (half 0) (half 1) |> Ask.map (fun (a, b) -> Option.map2 pooled a b)
        else
            Done(Some(ModelPair.inner frame state.Position state.Halves))

    let findings (state: NoisyState) (settled: Settled) (upper: Sampled) (coupling: Sampled) : Findings =
        let reduced = ModelPair.reduce state.Units state.Position settled.Loose state.Halves
        { Settled = settled; Reduced = reduced; UpperPart = upper; CouplingPart = coupling; Observed = Round.observe reduced settled upper coupling }

    /// One round's measurements at the position. None if the black box fails there.
    let measure (counts: Parts) (key: Key) (state: NoisyState) : Ask<(NoisyState * Findings) option> =
        let frame, x, n = state.Units, state.Position, state.Position.Length
        let orNothing (next: 'T -> Ask<'U option>) (found: Ask<'T option>) = Ask.bind (Option.map next >> Option.defaultValue (Done None)) found
        let withUpper (hessian: float[][]) (settled: Settled) (upper: Sampled) =
            let solve, right = Dense.solver settled.Loose hessian, upper.Average[n..]
            // One step of Richardson's iteration a round removes the bias that an inexact Hessian would leave in w.
            let w =
                match state.Bent with
                | Some bent -> Vec.add (state.Multiplier |> Array.mapi (fun j w -> if settled.Loose[j] then w else 0.0)) (solve (Vec.subtract right bent))
                | None -> solve right
            let moved = { state with Answer = settled.Estimate; FollowerDoubt = settled.Doubt; Multiplier = w; Value = upper.Height }
            ask {
                let! coupling = Sampling.coupling frame state.Widths (x, settled.Estimate, w) (int counts.OfCoupling) (Key.child 3 key)
                and! modelled = if state.Halves.IsEmpty then survey 1 (Key.child 4 key) moved else Done moved
                return
                    coupling
                    |> Option.filter (fun _ -> not modelled.Halves.IsEmpty)
                    |> Option.map (fun coupling -> { modelled with Bent = Some coupling.Average[n..] }, findings modelled settled upper coupling)
            }
        innerHessian 1 (Key.child 0 key) state
        |> orNothing (fun hessian ->
            NoisyFollower.settle frame state.Widths hessian (x, state.Answer, state.FollowerDoubt) (int counts.OfFollower, (if state.Halves.IsEmpty then 40 else 4)) (Key.child 1 key)
            |> orNothing (fun settled ->
                Sampling.gradient frame state.Widths Upper (Frame.allIndices frame) (x, settled.Estimate) (int counts.OfUpper) (Key.child 2 key)
                |> orNothing (withUpper hessian settled)))

    /// What is wrong with the follower, as far as the model's error lets it be seen.
    let diagnose (found: Findings) (state: NoisyState) : Warning list =
        let frame, (inner, error) = state.Units, found.Reduced.RawInner
        let free = Dense.indicesOf found.Settled.Loose
        let size (error: float[][]) = Vec.largest (fst (Dense.eigen (Dense.block free (Dense.scaled frame.YLength error))))
        let noise = error |> Option.filter (fun _ -> free.Length > 0) |> Option.fold (fun _ error -> size error) 0.0
        LocalModel.diagnose frame found.Settled.Loose (1e-6 + noise / frame.LowerTexture.Swing) inner

    /// The distance in y that the follower's doubt stands for.
    let distance (hessian: float[][]) (settled: Settled) : float =
        let solve = Dense.solver settled.Loose hessian
        let squared = settled.Measurement.Departures |> Array.sumBy (fun departure -> Vec.norm (solve departure) ** 2.0)
        if settled.StepNoise > 0.0 then sqrt (squared * settled.Doubt / settled.StepNoise) else Vec.norm settled.HeldBack
