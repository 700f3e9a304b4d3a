namespace Zbo.Core

/// A follower whose cost is quadratic, measured once. Its answers then cost no evaluation.
type internal QuadraticFollower = {
    MeasuredX: float[]
    MeasuredY: float[]
    MeasuredSlope: float[]
    Stiffness: float[][]
    /// For each entry of x, how it changes the follower's gradient.
    Pull: float[][]
}

/// The state of the search while the follower's model holds.
type internal ModelledSearch = {
    Scales: Frame
    Model: QuadraticFollower
    LeaderAt: float[]
    FollowerAt: float[]
    Unbound: bool[]
    /// For each entry of x, how y follows it while the same bounds are active.
    Follows: float[][]
    UpperHere: float
    Steps: LeaderMemory
    /// ψ's second derivative along each entry of x, once measured.
    OuterBend: float[]
    LatestSlope: float[] option
    /// The model has done what it can, or has been found wrong.
    IsSpent: bool
    IsRefuted: bool
}

/// Auto for a quadratic follower: ψ is searched directly, at one evaluation a point, and every step tests the model.
[<RequireQualifiedAccess>]
module internal QuadraticFollower =
    /// The share of the lengths over which the follower is tested and measured.
    [<Literal>]
    let Reach = 0.3

    let cost (n: int, m: int) : float =
        float m * (float (m + 1) / 2.0 + float n) + float n

    /// Completes the model from the derivatives along the axes of y. None if a probe failed or g is not convex.
    let measure (frame: Frame) (x: float[], y: float[]) (axes: Slopes) : Ask<QuadraticFollower option> =
        let n, anchor = x.Length, { Stencil.plain frame Lower x y with Known = Some axes.Centre }
        let complete (inX: Slopes) =
            let joined (field: Slopes -> float[]) = Array.append (field inX) (field axes)
            let all = { axes with Bend = joined _.Bend; Steps = joined _.Steps; Changes = joined _.Changes }
            ask {
                let! hessian = Differences.hessian frame anchor (Frame.allIndices frame) all (fun i j -> max i j >= n)
                let inner = hessian[n..] |> Array.map (fun row -> row[n..])
                let isConvex = LocalModel.diagnose frame (axes.Steps |> Array.map ((<>) 0.0)) 1e-9 inner |> List.isEmpty
                let pull = hessian[.. n - 1] |> Array.map (fun row -> row[n..])
                let model = {
                    MeasuredX = x
                    MeasuredY = y
                    MeasuredSlope = axes.Gradient
                    Stiffness = LocalModel.positiveInner frame None inner
                    Pull = pull
                }
                return if isConvex then Some model else None
            }
        Differences.slopes frame anchor (Differences.axes frame (Frame.xIndices frame) Reach) (Forward [||])
        |> Ask.bind (function
            | Some inX when inX.IsWhole && axes.IsWhole -> complete inX
            | _ -> Done None)

    let private slopeAt (model: QuadraticFollower) (x: float[]) (y: float[]) : float[] =
        let pulled = Dense.combine y.Length model.Pull (Vec.subtract x model.MeasuredX)
        Vec.add (Vec.add model.MeasuredSlope pulled) (Dense.times model.Stiffness (Vec.subtract y model.MeasuredY))

    let private attempt
        (frame: Frame)
        (model: QuadraticFollower)
        (near: float[])
        (x: float[])
        : Ask<(float * (float[] * bool[] * float)) option> =
        let proposal =
            Subproblem.inBox (Full model.Stiffness) (slopeAt model x near) (Box.around near frame.YBounds)
        let y = Box.advance frame.YBounds near proposal.Step
        Stencil.value frame Upper x y
        |> Ask.map (Option.map (fun upper -> upper, (y, proposal.Free, upper)))

    let private follows (model: QuadraticFollower) (free: bool[]) : float[][] =
        LocalModel.response (Dense.solver free model.Stiffness) model.Pull

    /// Whether g changes as the model says along a random direction from (x, y).
    let private holds (frame: Frame) (model: QuadraticFollower) (x: float[]) (y: float[]) (key: Key) : Ask<bool> =
        let v = Frame.direction frame.YBounds frame.YLength Reach y key
        let energy (step: float[]) =
            Vec.dot step (Dense.times model.Stiffness step)
        let predicted = Vec.dot (slopeAt model x y) v + energy v / 2.0
        let distance =
            Vec.norm (
                Vec.divide
                    (Array.append (Vec.subtract x model.MeasuredX) (Vec.subtract y model.MeasuredY))
                    (Array.append frame.XLength frame.YLength)
            )
        let judge (rows: float[][]) =
            let noise =
                Frame.floor frame Lower (Vec.largest rows[0]) * sqrt (float y.Length) * (1.0 + distance / Reach)
            abs (rows[0][1] - rows[0][0] - predicted) <= 1e-4 * energy v + 30.0 * noise
        Stencil.rows Lower (Fixed frame.FixedSeed) [| x, y; x, Box.advance frame.YBounds y v |]
        |> Ask.map judge

    /// The search at the model's own x, or None if the model fails at the follower's answer.
    let start (frame: Frame) (model: QuadraticFollower) (key: Key) : Ask<ModelledSearch option> =
        ask {
            match! attempt frame model model.MeasuredY model.MeasuredX with
            | None -> return None
            | Some(_, (y, free, upper)) ->
                let! isValid = holds frame model model.MeasuredX y key
                return
                    Some {
                        Scales = frame
                        Model = model
                        LeaderAt = model.MeasuredX
                        FollowerAt = y
                        Unbound = free
                        Follows = follows model free
                        UpperHere = upper
                        Steps = Leader.fresh
                        OuterBend = [||]
                        LatestSlope = None
                        IsSpent = not isValid
                        IsRefuted = not isValid
                    }
        }

    /// ψ's gradient. The first time its Hessian is measured too: whole when that costs less than learning it by steps.
    let private differentiate (state: ModelledSearch) : Ask<(ModelledSearch * Slopes) option> =
        let frame, n = state.Scales, state.LeaderAt.Length
        let anchor = {
            Stencil.plain frame Upper state.LeaderAt state.FollowerAt with
                Known = Some state.UpperHere
                Drag = Some state.Follows
        }
        let axes (power: float) =
            Differences.axes frame (Frame.xIndices frame) (Frame.share frame Upper state.UpperHere power)
        let withModel (slopes: Slopes) (hessian: float[][]) =
            let bend, floor = Dense.diagonal hessian, Frame.floor frame Upper state.UpperHere
            let isCurved (i: int) =
                slopes.Steps[i] = 0.0 || abs bend[i] * slopes.Steps[i] ** 2.0 > 30.0 * floor
            let positive = LocalModel.positiveOuter frame None hessian
            let model = if n <= 24 then Full positive else Limited(Dense.diagonal positive, [])
            let natural =
                Dense.diagonal positive
                |> Array.mapi (fun i b -> if isCurved i then sqrt (frame.UpperTexture.Swing / b) else nan)
            let isOff = Array.exists2 (fun l hint -> abs (log (l / hint)) > log 100.0) natural frame.XLength
            let scales =
                if isOff then
                    { frame with XLength = Frame.relength frame.XBounds 1e6 frame.XLength natural }
                else
                    frame
            let steps =
                if Seq.exists isCurved (seq { 0 .. n - 1 }) then
                    { state.Steps with Outer = Some model; Trust = 30.0 }
                else
                    state.Steps
            Some({ state with Scales = scales; OuterBend = bend; Steps = steps }, slopes)
        ask {
            if state.OuterBend.Length > 0 then
                let! slopes = Differences.slopes frame anchor (axes Frame.ForwardPower) (Forward state.OuterBend)
                return
                    slopes
                    |> Option.map (fun slopes ->
                        { state with Steps = Leader.learn frame slopes.Gradient state.Steps }, slopes)
            else
                match! Differences.slopes frame anchor (axes (0.8 * Frame.SecondPower)) Central with
                | Some slopes ->
                    return!
                        Differences.hessian frame anchor (Frame.xIndices frame) slopes (fun _ _ -> n <= 24)
                        |> Ask.map (withModel slopes)
                | None -> return None
        }

    let step (problem: Problem) (tolerance: float) (key: Key) (previous: ModelledSearch) : Ask<ModelledSearch> =
        let advance (measured: ModelledSearch, slopes: Slopes) =
            let state = { measured with LatestSlope = Some slopes.Gradient }
            let frame, blur = state.Scales, Frame.floor state.Scales Upper state.UpperHere
            let proposal = Leader.propose problem frame state.LeaderAt slopes.Gradient state.Steps
            let start = state.LeaderAt, state.UpperHere, slopes.Gradient
            ask {
                let isQuiet = Leader.isNegligible frame tolerance (state.UpperHere, blur) proposal state.Steps
                match!
                    if isQuiet then
                        Done None
                    else
                        Leader.search
                            problem
                            frame
                            start
                            (blur, 0.01)
                            proposal
                            (attempt frame state.Model state.FollowerAt)
                            state.Steps
                with
                | None -> return { state with IsSpent = true }
                | Some(x, (y, free, upper), steps) ->
                    let! isValid = holds frame state.Model x y key
                    let rows = if free = state.Unbound then state.Follows else follows state.Model free
                    let moved = {
                        state with
                            Scales = Calibration.revised problem (x, y) (Dense.diagonal state.Model.Stiffness) frame
                            LeaderAt = x
                            FollowerAt = y
                            Unbound = free
                            Follows = rows
                            UpperHere = upper
                            Steps = steps
                    }
                    return
                        if isValid then
                            { moved with IsSpent = Frame.isWild frame.XLength problem.StartX x }
                        else
                            { state with IsSpent = true; IsRefuted = true }
            }
        differentiate previous
        |> Ask.bind (Option.map advance >> Option.defaultValue (Done { previous with IsSpent = true }))

    /// Hands the search, with all that it has learnt, to the iteration that trusts no model.
    let handOver (state: ModelledSearch) : Ask<QuasiNewton option> =
        let frame, x, stiffness = state.Scales, state.LeaderAt, state.Model.Stiffness
        let accuracy = { Share = 0.02; Since = state.FollowerAt; IsPrecise = false }
        ask {
            match!
                Follower.solve
                    frame
                    accuracy
                    false
                    x
                    [ state.FollowerAt ]
                    (Follower.remember (Full stiffness) (Dense.diagonal stiffness))
            with
            | None -> return None
            | Some reply ->
                let! upper = Stencil.value frame Upper x reply.Best
                let resumed (upper: float) = {
                    QuasiNewton.start frame x reply upper with
                        Leader = state.Steps
                        Response = Response.measured state.Follows
                        HasQuadraticFollower = not state.IsRefuted
                        Peak = Array.create x.Length infinity
                }
                return Option.map resumed upper
        }
