namespace Zbo.Core

/// How carefully derivatives are measured. Every failed line search raises it, so coarse differences never end a run.
type internal Care =
    | Quick
    /// The follower is solved more closely.
    | Careful
    /// Central differences too. Only here can the run end.
    | Precise

/// The state of the search without noise.
type internal QuasiNewton = {
    Frame: Frame
    At: float[]
    Reply: Reply
    /// f at the reply.
    UpperAtReply: float
    Adjoint: Adjoint
    Response: Response
    Leader: LeaderMemory
    Care: Care
    /// The steps that have succeeded since the care last changed. At 0 the reply is solved again first.
    Successes: int
    /// The latest hypergradient, and the largest size that each of its entries has had.
    Slope: float[] option
    Peak: float[]
    /// The evaluations of the whole run, and those since the last local model.
    Spent: float
    SpentSinceModel: float
    /// Where the last local model was measured, and the follower's Hessian in it.
    Surveyed: (float[] * float[][]) option
    HasQuadraticFollower: bool
    /// How often the run may still be sent on by a check that fails.
    Reprieves: int
    Standing: Standing
    Warnings: Warning list
}

/// Auto without noise: quasi-Newton steps at both levels, at O(n + m) evaluations an iteration.
[<RequireQualifiedAccess>]
module internal QuasiNewton =
    /// The error allowed in the follower's answer, as a share of how far it moved.
    let private innerShare (care: Care) : float =
        match care with
        | Quick -> 0.15
        | Careful -> 0.02
        | Precise -> 1e-3

    let start (frame: Frame) (x: float[]) (reply: Reply) (upper: float) : QuasiNewton = {
        Frame = frame
        At = x
        Reply = reply
        UpperAtReply = upper
        Adjoint = Adjoint.none reply.Best.Length
        Response = Response.measured [||]
        Leader = Leader.fresh
        Care = Quick
        Successes = 0
        Slope = None
        Peak = Vec.zeros x.Length
        Spent = 0.0
        SpentSinceModel = 0.0
        Surveyed = None
        HasQuadraticFollower = false
        Reprieves = 6
        Standing = if reply.IsUnbounded then Ended Stop.Diverged else Searching
        Warnings = if reply.IsUnbounded then [ Warning.FollowerUnbounded ] else []
    }

    let value (state: QuasiNewton) : float =
        Adjoint.corrected state.Adjoint state.Reply state.UpperAtReply

    let blur (state: QuasiNewton) : float =
        Adjoint.blur state.Frame state.Care.IsPrecise state.Adjoint state.Reply state.UpperAtReply

    /// ψ at another x, with the reply and f there.
    let attempt (state: QuasiNewton) (x: float[]) : Ask<(float * (Reply * float)) option> =
        let frame, y, step = state.Frame, state.Reply.Best, Vec.subtract x state.At
        let accuracy = { Share = innerShare state.Care; Since = y; IsPrecise = state.Care.IsPrecise }
        let guess = Box.advance frame.YBounds y (Response.predict frame step state.Response)
        ask {
            match!
                Follower.solve frame accuracy (Frame.extent frame.XLength step > 0.2) x [ guess; y ] state.Reply.Memory
            with
            | Some reply when not reply.IsUnbounded ->
                let! upper = Stencil.value frame Upper x reply.Best
                return upper |> Option.map (fun upper -> Adjoint.corrected state.Adjoint reply upper, (reply, upper))
            | _ -> return None
        }

    /// Solves the follower's problem again at the same x, with the present care.
    let resolve (state: QuasiNewton) : Ask<QuasiNewton> =
        attempt state state.At
        |> Ask.map (
            Option.fold (fun kept (_, (reply, upper)) -> { kept with Reply = reply; UpperAtReply = upper }) state
        )

    let moveTo (problem: Problem) (x: float[]) (reply: Reply, upper: float) (state: QuasiNewton) : QuasiNewton =
        let frame = Calibration.revised problem (x, reply.Best) reply.Memory.Diagonal state.Frame
        let isRelaxing = state.Successes >= 3 && not state.Care.IsQuick
        {
            state with
                Frame = frame
                At = x
                Reply = reply
                UpperAtReply = upper
                Response =
                    Response.learn
                        state.Frame
                        (Vec.subtract x state.At)
                        (Vec.subtract reply.Best state.Reply.Best)
                        state.Response
                Care =
                    if not isRelaxing then state.Care
                    elif state.Care.IsPrecise then Careful
                    else Quick
                Successes = if isRelaxing then 1 else state.Successes + 1
                Standing = if Frame.isWild frame.XLength problem.StartX x then Ended Stop.Diverged else Searching
        }

    /// Measures the hypergradient, and lets the leader's model learn from it.
    let differentiate (key: Key) (state: QuasiNewton) : Ask<(QuasiNewton * Sensitivity) option> =
        let share = if state.Care.IsQuick then 0.3 else innerShare state.Care
        let learn (found: Sensitivity) =
            let gradient = found.Hypergradient
            let rise (slope: float[]) (lengths: float[]) =
                Vec.norm (Vec.multiply slope lengths) / sqrt (float slope.Length)
            let swing = max (rise gradient state.Frame.XLength) (rise found.Solved.UpperSlope state.Frame.YLength)
            let isFirst =
                state.Slope.IsNone && swing > 1e-3 * state.Frame.UpperTexture.Swing
                || swing > state.Frame.UpperTexture.Swing
            let learnt = {
                state with
                    Frame = if isFirst then Frame.withSwing Upper swing state.Frame else state.Frame
                    Reply = { state.Reply with Memory = found.Learnt }
                    Adjoint = found.Solved
                    Leader = Leader.learn state.Frame gradient state.Leader
                    Slope = Some gradient
                    Peak = Array.map2 (fun peak g -> max peak (abs g)) state.Peak gradient
            }
            learnt, found
        Adjoint.hypergradient
            state.Frame
            (state.Care.IsPrecise, share)
            state.At
            state.Reply
            state.UpperAtReply
            state.Adjoint
            key
        |> Ask.map (Option.map learn)

    /// What a local model costs; infinite where matrices do not pay.
    let modelCost (state: QuasiNewton) : float =
        let n, m = state.At.Length, state.Reply.Best.Length
        if n + m > Dense.Limit then
            infinity
        else
            LocalModel.cost (n, m) state.HasQuadraticFollower

    /// Replaces all that the secants taught by measured second derivatives. Gives ψ's Hessian as measured too.
    let survey (state: QuasiNewton) : Ask<QuasiNewton * float[][] option> =
        let frame, reply = state.Frame, state.Reply
        let adopt (model: LocalModel) =
            let inner = LocalModel.positiveInner frame None model.Inner
            let response = LocalModel.response (Dense.solver reply.Movable inner) model.Coupling
            let outer = LocalModel.outer response model.Joint
            let lengthOf (i: int) (bend: float) =
                let natural = sqrt (frame.UpperTexture.Swing / abs bend)
                if abs (log (natural / frame.XLength[i])) > log 30.0 then natural else frame.XLength[i]
            let surveyed = {
                state with
                    Frame = {
                        frame with
                            XLength =
                                Frame.relength
                                    frame.XBounds
                                    100.0
                                    frame.XLength
                                    (Array.mapi lengthOf (Dense.diagonal outer))
                    }
                    Reply = { reply with Memory = { reply.Memory with Hessian = Full inner; Debt = 0 } }
                    Response = Response.measured response
                    Leader = {
                        state.Leader with
                            Outer = Some(Full(LocalModel.positiveOuter frame None outer))
                            Trust = max state.Leader.Trust 0.1
                    }
                    Surveyed = Some(state.At, model.Inner)
                    SpentSinceModel = 0.0
            }
            surveyed, Some outer
        let soundings =
            LocalModel.close frame Upper state.UpperAtReply, LocalModel.close frame Lower reply.ProbedValue
        LocalModel.measure
            frame
            soundings
            (state.HasQuadraticFollower, (snd soundings).YShare)
            (state.At, reply.Best, state.Adjoint.Weights)
        |> Ask.map (Option.map adopt >> Option.defaultValue ({ state with SpentSinceModel = 0.0 }, None))
