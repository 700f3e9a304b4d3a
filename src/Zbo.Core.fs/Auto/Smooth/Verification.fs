/// The checks that stand between a search that has gone quiet and the word "converged".
[<RequireQualifiedAccess>]
module internal Zbo.Core.Verification

/// Measures the noise again before the precise stage: it may have shrunk with the values, or not shown at the start.
let retest (problem: Problem) (key: Key) (state: QuasiNewton) : Ask<QuasiNewton> =
    ask {
        let! found =
            NoiseTest.both
                problem
                (state.At, state.Reply.Probed)
                (state.UpperAtReply, state.Reply.ProbedValue)
                key
                state.Frame
        let frame =
            found
            |> Frame.withSwing Upper state.Frame.UpperTexture.Swing
            |> Frame.withSwing Lower state.Frame.LowerTexture.Swing
        return {
            state with
                Frame = frame
                Standing = if Frame.needsAveraging frame then NoiseLimited else state.Standing
        }
    }

/// What is wrong with the follower at the answer: from its whole Hessian where that is affordable, else its diagonal.
let diagnose (left: float) (state: QuasiNewton) : Ask<Warning list> =
    let frame, reply = state.Frame, state.Reply
    let m = reply.Best.Length
    let share = Frame.share frame Lower reply.ProbedValue Frame.SecondPower
    let blur = 10.0 * sqrt (float m) * share * share
    let judge = LocalModel.diagnose frame reply.Movable blur
    let judgeDiagonal (slopes: Slopes) =
        let least =
            Array.init m (fun j -> if reply.Movable[j] then slopes.Bend[j] * frame.YLength[j] ** 2.0 else infinity)
            |> Array.min
        LocalModel.diagnose { frame with YLength = [| 1.0 |] } [| least < infinity |] blur [| [| least |] |]
    let orFailing = Option.defaultValue [ Warning.FailuresNearby ]
    match state.Surveyed with
    | Some(at, inner) when Frame.extent frame.XLength (Vec.subtract at state.At) < 0.01 -> Done(judge inner)
    | _ when m <= Dense.Limit && float (m * m) / 2.0 <= min (left / 2.0) (max 1000.0 state.Spent) ->
        Follower.hessian frame state.At reply.Probed reply.ProbedValue
        |> Ask.map (Option.map judge >> orFailing)
    | _ ->
        let axes = Differences.axes frame (Frame.yIndices frame) share
        Differences.slopes frame (Stencil.plain frame Lower state.At reply.Probed) axes Central
        |> Ask.map (Option.map judgeDiagonal >> orFailing)

/// An entry whose slope never fell, while the rest converged, has a length that is far too short for the steps to
/// move it. Lengthens such entries, if there are any.
let stretch (found: Sensitivity) (proposal: Proposal) (state: QuasiNewton) : QuasiNewton option =
    let frame = state.Frame
    let lengthOf (i: int) (length: float) =
        let slope = abs found.Hypergradient[i]
        if proposal.Free[i] && slope > 0.05 * state.Peak[i] && slope * length > 100.0 * found.Blur then
            30.0 * length
        else
            length
    let lengths = Frame.relength frame.XBounds 30.0 frame.XLength (Array.mapi lengthOf frame.XLength)
    if lengths = frame.XLength then
        None
    else
        Some {
            state with
                Frame = { frame with XLength = lengths }
                Leader = { Leader.fresh with Gained = state.Leader.Gained }
        }

/// Looks a little way to both sides, along the least curved direction if ψ's Hessian is known, since a saddle or a
/// maximum has no slope either. Gives the state at a lower point, if there is one.
let poll
    (problem: Problem)
    (outer: float[][] option)
    (proposal: Proposal)
    (key: Key)
    (state: QuasiNewton)
    : Ask<QuasiNewton option> =
    let frame, free = state.Frame, Dense.indicesOf proposal.Free
    let softest (outer: float[][]) =
        (snd (Dense.eigen (Dense.block free (Dense.scaled frame.XLength outer))))[0]
    let direction =
        match outer with
        | Some outer when free.Length > 0 -> Dense.scatter state.At.Length free (softest outer)
        | _ -> Gaussian.direction state.At.Length key
    let step = Vec.scale (0.03 / Vec.largest direction) (Vec.multiply direction frame.XLength)
    let places =
        [| for sign in [ 1.0; -1.0 ] -> Frame.moveX problem frame state.At (Vec.scale sign step) |]
        |> Array.filter ((<>) state.At)
    let enough = QuasiNewton.value state - 10.0 * QuasiNewton.blur state - 1e-9 * state.Leader.Gained
    let lower (x: float[]) (trial: (float * (Reply * float)) option) =
        trial
        |> Option.filter (fun (value, _) -> value < enough)
        |> Option.map (fun (value, found) ->
            let gained = state.Leader.Gained + QuasiNewton.value state - value
            QuasiNewton.moveTo problem x found { state with Leader = { Leader.fresh with Gained = gained } })
    Ask.all (places |> Array.map (QuasiNewton.attempt state))
    |> Ask.map (Array.map2 lower places >> Array.tryPick id)
