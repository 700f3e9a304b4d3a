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
    /// The evaluations that one scenario of a model took.
    ModelCost: float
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
    /// The part of it that an earlier strategy made, and the first value measured since.
    Inherited: float
    FirstValue: float option
    /// The rounds in a row that met the tolerance.
    QuietRounds: int
    Value: float
    /// The hypergradient at the position, and the standard error of each entry.
    Estimate: (float[] * float[]) option
    Distance: float option
    /// The error that the follower's doubt leaves in a sample of ψ, after its first-order correction.
    ValueBias: float
    Rescalings: int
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
        ModelCost = LocalModel.cost (x.Length, y.Length) false
        IsModelSettled = false
        Effort = 0.0
        Variances = None
        LeaderDoubt = infinity
        FollowerDoubt = infinity
        TrustRadius =
            [ Upper; Lower ]
            |> List.map (fun level -> defaultArg (reach.TryFind((level, InBoth))) 0.0)
            |> List.min
            |> max (0.5)
        LastStride = None
        Descent = descent
        Inherited = descent
        FirstValue = None
        QuietRounds = 0
        Value = value
        Estimate = None
        Distance = None
        ValueBias = 0.0
        Rescalings = 0
        Total = 0.0
        OnModels = 0.0
        Status = Searching
        Concerns = []
    }

    /// Goes on with narrower radii, and less faith in what the wider ones found.
    let doubting (widths: Reach) (state: NoisyState) : NoisyState = {
        state with
            Widths = widths
            QuietRounds = 0
            LeaderDoubt = 4.0 * state.LeaderDoubt
            IsModelSettled = false
    }

    /// Measures one more half of the local model.
    let survey (replace: bool) (count: int) (key: Key) (state: NoisyState) : Ask<NoisyState> =
        ask {
            let! found, spent =
                ModelPair.measure state.Units state.Widths (state.Position, state.Answer, state.Multiplier) count key
                |> Ask.counted
            let paid = { state with OnModels = state.OnModels + float spent }
            return
                found
                |> Option.fold
                    (fun paid half -> {
                        paid with
                            Halves = ModelPair.feed state.Units replace half paid.Halves
                            ModelCost = float spent / float count
                    })
                    paid
        }

    /// Wide differences of a curved cost are too rough to trust without knowing their error, so they start with both halves.
    let private firstModel (key: Key) (state: NoisyState) : Ask<NoisyState> =
        let isRough (level: Level) =
            (Reach.forHessian state.Units state.Widths level (Fixed 0)).IsTwoSided
        Ask.repeat (if isRough Upper || isRough Lower then 2 else 1) (fun k -> survey false 1 (Key.child k key)) state

    /// The follower's Hessian: from the model, or measured alone before there is one.
    let innerHessian (count: int) (key: Key) (state: NoisyState) : Ask<float[][] option> =
        let frame = state.Units
        let half (index: int) =
            let draws = Drawn(Key.child index key, (if Sampling.isRepeatable frame Lower then 1 else count))
            let sounding = Reach.forHessian frame state.Widths Lower draws
            LocalModel.hessian
                frame
                (Stencil.anchor Lower draws state.Position state.Answer)
                sounding
                (Frame.yIndices frame)
                (fun _ _ -> true)
        let pooled (a: float[][]) (b: float[][]) =
            LocalModel.positiveInner frame (Some(Dense.mix 0.5 a -0.5 b)) (Dense.mix 0.5 a 0.5 b)
        if state.Halves.IsEmpty then
            Ask.both (half 0) (half 1) |> Ask.map (fun (a, b) -> Option.map2 pooled a b)
        else
            Done(Some(ModelPair.inner frame state.Position state.Halves))

    let findings (state: NoisyState) (settled: Settled) (upper: Sampled) (coupling: Sampled) : Findings =
        let reduced = ModelPair.reduce state.Units state.Position settled.Loose state.Halves
        {
            Settled = settled
            Reduced = reduced
            UpperPart = upper
            CouplingPart = coupling
            Observed = Parts.observe reduced settled upper coupling
        }

    /// One round's measurements at the position. None if the black box fails there.
    let measure (counts: Parts) (key: Key) (state: NoisyState) : Ask<(NoisyState * Findings) option> =
        let frame, x, n = state.Units, state.Position, state.Position.Length
        let orNothing (next: 'T -> Ask<'U option>) (found: Ask<'T option>) =
            Ask.bind (Option.map next >> Option.defaultValue (Done None)) found
        let withUpper (hessian: float[][]) (settled: Settled) (upper: Sampled) =
            let place = x, settled.Estimate, settled.Loose
            let earlier = state.Bent |> Option.map (fun bent -> state.Multiplier, bent)
            NoisyAdjoint.solve
                frame
                state.Widths
                hessian
                place
                upper.Average[n..]
                earlier
                (int counts.OfCoupling)
                (Key.child 3 key)
            |> orNothing (fun solved ->
                let moved = {
                    state with
                        Answer = settled.Estimate
                        FollowerDoubt = settled.Doubt
                        Multiplier = solved.Solution
                        Bent = Some solved.Product.Average[n..]
                        Value = upper.Height
                }
                let judged = { settled with WasSurprised = settled.WasSurprised || solved.Corrections > 0 }
                (if state.Halves.IsEmpty then firstModel (Key.child 4 key) moved else Done moved)
                |> Ask.map (fun modelled ->
                    if modelled.Halves.IsEmpty then
                        None
                    else
                        Some(modelled, findings modelled judged upper solved.Product)))
        let guesses = state.Answer :: (state.LastStride |> Option.map _.FromY |> Option.toList)
        Ask.both (innerHessian 1 (Key.child 0 key) state) (NoisyFollower.safer frame x guesses (Key.child 5 key))
        |> Ask.map (fun (hessian, y) -> hessian |> Option.map (fun hessian -> hessian, y))
        |> orNothing (fun (hessian, y) ->
            NoisyFollower.settle
                frame
                state.Widths
                hessian
                (x, y, state.FollowerDoubt)
                (int counts.OfFollower, (if state.Halves.IsEmpty then 40 else 4))
                (Key.child 1 key)
            |> orNothing (fun settled ->
                Sampling.gradient
                    frame
                    state.Widths
                    Upper
                    (Frame.allIndices frame)
                    (x, settled.Estimate)
                    (int counts.OfUpper)
                    (Key.child 2 key)
                |> orNothing (withUpper hessian settled)))

    /// What is wrong with the follower, or None while the model's error is too large to tell.
    let diagnose (found: Findings) (state: NoisyState) : Warning list option =
        let frame, (inner, error) = state.Units, found.Reduced.RawInner
        let onFree = Dense.scaled frame.YLength >> Dense.block (Dense.indicesOf found.Settled.Loose)
        let judge (error: float[][]) =
            let values, vectors = Dense.eigen (onFree inner)
            let blur = if values.Length = 0 then 0.0 else 2.0 * Vec.norm (Dense.times (onFree error) vectors[0])
            match LocalModel.diagnose frame found.Settled.Loose (1e-6 + blur / frame.LowerTexture.Swing) inner with
            | [] -> Some []
            | warnings ->
                if blur < 2e-3 * max (Vec.largest values) frame.LowerTexture.Swing || values[0] < -3.0 * blur then
                    Some warnings
                else
                    None
        Option.bind judge error

    /// Takes new lengths for x where the model shows the present ones to be far off.
    let relength (found: Findings) (key: Key) (state: NoisyState) : Ask<NoisyState> =
        let frame, bend = state.Units, Dense.diagonal found.Reduced.OuterHessian
        let usual = Frame.median (Vec.multiply bend (Vec.multiply frame.XLength frame.XLength))
        let natural (length: float) (bend: float) =
            if abs (log (sqrt (usual / bend) / length)) > log 8.0 then sqrt (usual / bend) else length
        let lengths = Frame.relength frame.XBounds 30.0 frame.XLength (Array.map2 natural frame.XLength bend)
        if
            Array.forall2 (fun next now -> abs (log (next / now)) < log 5.0) lengths frame.XLength
            || state.Rescalings >= 6
        then
            Done state
        else
            let rescaled = Frame.withSwing Upper usual { frame with XLength = lengths }
            ask {
                let! reach = Reach.find rescaled (state.Position, state.Answer) key
                let restarted = start rescaled reach (state.Position, state.Answer) (state.Value, state.Descent)
                return {
                    restarted with
                        Inherited = state.Inherited
                        FirstValue = state.FirstValue
                        Rescalings = state.Rescalings + 1
                        Total = state.Total
                        Effort = state.Effort
                }
            }

    /// The distance in y that the follower's doubt stands for.
    let distance (hessian: float[][]) (settled: Settled) : float =
        let solve = Dense.solver settled.Loose hessian
        let squared =
            settled.Measurement.Departures |> Array.sumBy (fun departure -> Vec.norm (solve departure) ** 2.0)
        if settled.StepNoise > 0.0 then
            sqrt (squared * settled.Doubt / settled.StepNoise)
        else
            Vec.norm settled.HeldBack

    /// About how much the follower's doubt changes the Lagrangian at second order.
    let valueBias (found: Findings) : float =
        let settled, n = found.Settled, found.Reduced.Following.Length
        let rise (departure: float[]) =
            let step = Array.append (Vec.zeros n) (found.Reduced.SolveInner departure)
            abs (Vec.dot step (Dense.times found.Reduced.JointHessian step))
        if settled.StepNoise > 0.0 then
            Array.sumBy rise settled.Measurement.Departures * settled.Doubt / settled.StepNoise
        else
            0.0
